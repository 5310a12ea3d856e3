"""What the page takes from the package: its units, and the formats of the table."""

from __future__ import annotations

import json

from opsvc.base.notes import WAVENUMBERS
from opsvc.formats.format import Conversion
from opsvc.formats.table import CONVERSIONS, FORMATS


def _ending(conversion: Conversion) -> str:
    """What a download's name has after the input's stem. It never gives the input's own name."""
    if conversion.makes != "text":
        return conversion.makes + conversion.extension
    if conversion.writer.needs_target:
        return conversion.to + conversion.extension
    return f"out{conversion.extension}"


def _described(conversion: Conversion) -> dict[str, object]:
    writer, files = conversion.writer, conversion.extension
    if writer.beside:
        files += f", with {writer.beside}"
    return {
        "to": conversion.to,
        "label": f"{conversion.label} ({files})",
        "ending": _ending(conversion),
        "makes": conversion.makes,
        "isBinary": conversion.is_binary,
        "holdsGrids": writer.holds_grids,
        "hasSideFiles": bool(writer.beside),
    }


def script() -> str:
    """The page imports this as `constants.js`, which needs no token, so that its lists are there before any request."""
    values = {
        "WAVENUMBERS": WAVENUMBERS,
        "FORMATS": [row.name for row in FORMATS if row.reader],
        "CONVERSIONS": [_described(conversion) for conversion in CONVERSIONS.values()],
    }
    return "".join(f"export const {name} = {json.dumps(value)};\n" for name, value in values.items())
