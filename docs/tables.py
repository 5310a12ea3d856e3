"""`make docs`: rewrites the tables that the docs take from the code. A test holds them up to date."""

from __future__ import annotations

import re
from collections.abc import Iterable
from pathlib import Path

from pydantic import ByteSize

from opsvc.base import limits
from opsvc.formats.documents.problems import CODES
from opsvc.formats.table import FORMATS
from opsvc.mctdh.definitions.basis_lines import BASIS_TYPES, GRIDLESS_BASES, REFUSED_BASES
from opsvc.mctdh.symbols.catalogue import REFUSED, SYMBOLS
from opsvc.mctdh.syntax.units import UNITS
from opsvc.service.settings import Settings

_MARKED = re.compile(r"(<!-- generated: (\w+) -->\n).*?(<!-- end -->)", re.DOTALL)


def _table(headings: str, rows: Iterable[Iterable[object]]) -> str:
    lines = [headings.split(", "), ["---"] * len(headings.split(", ")), *rows]
    return "".join("| " + " | ".join(str(cell).replace("|", "\\|") for cell in line) + " |\n" for line in lines)


def _text(words: str) -> str:
    return words.replace("*", "\\*")


def _status(caveat: str, remark: str = "") -> str:
    return _text(f"read with a warning: {caveat}" if caveat else f"read; {remark}" if remark else "read")


def symbols() -> str:
    def written(symbol) -> str:
        with_arguments = [f"`{symbol.name}[{','.join(symbol.arguments)}]`"] if symbol.arguments else []
        return ", ".join([f"`{symbol.name}`"] * (not symbol.arguments or symbol.defaults is not None) + with_arguments)

    rows = [[written(s), _text(s.formula), _status(s.caveat, s.remark), "yes" if s.compared else ""] for s in SYMBOLS]
    rows.append(["`srffile`", "{STEM, FOLDER}: the rows of STEM.srf, with modes matched by name", "read", ""])
    natpot = "{FOLDER [ignore]}: the fit in FOLDER/natpot ([Binary files](binary-files.md#natpots))"
    rows.append(["`natpot`", natpot, _status("its layout has not been compared with a real file"), ""])
    rows += [
        [", ".join(f"`{name}`" for name in names.split()), "", f"refused: it {why}", ""] for names, why, _ in REFUSED
    ]
    return _table("Symbol, Meaning, Status, Compared", rows)


def bases() -> str:
    rows = [
        [f"`{b.name}`", b.usage, f"read; warns {b.caveat}" if b.caveat else "read", b.compared]
        for b in BASIS_TYPES.values()
    ]
    rows += [[f"`{name}`", "", "read with a warning: the assumed basis stands in", ""] for name in GRIDLESS_BASES]
    return _table(
        "Type, Arguments, Status, Compared",
        rows + [[f"`{n}`", "", f"refused: {why}", ""] for n, why in REFUSED_BASES.items()],
    )


def units() -> str:
    rows = (
        [f"`{unit.name}`", unit.formula, _status(unit.caveat), "yes" if unit.compared else ""]
        for unit in UNITS.values()
    )
    return _table("Unit, v in atomic units, Status, Compared", rows)


def sizes() -> str:
    return _table(
        "At most, Of",
        ([f"{limit.most:,}", limit.what] for limit in vars(limits).values() if isinstance(limit, limits.Limit)),
    )


def settings() -> str:
    def default(value: object) -> str:
        return (
            value.human_readable(decimal=True)
            if isinstance(value, ByteSize)
            else f"{value:g}"
            if isinstance(value, float)
            else str(value or "")
        )

    rows = ([f"`OPSVC_{name.upper()}`", default(f.default), f.description] for name, f in Settings.model_fields.items())
    return _table("Variable, Default, Meaning", rows)


def codes() -> str:
    statuses = sorted({status for status, _ in CODES.values()})
    return _table(
        "Status, `code`",
        ([s, ", ".join(f"`{code}`" for code, (status, _) in CODES.items() if status == s)] for s in statuses),
    )


def formats() -> str:
    def written(row) -> str:
        if row.writer is None:
            return ""
        return f"`--to {row.writer.target}`" if row.writer.needs_target else f"`-o NAME{row.extension}`"

    return _table(
        "Format, Read as `--format`, Written with, Checked against",
        (
            [row.what, f"`{row.name}`" if row.reader else "", written(row), row.checked]
            for row in FORMATS
            if row.checked
        ),
    )


def refreshed(text: str) -> str:
    tables = {make.__name__: make for make in (symbols, bases, units, sizes, settings, codes, formats)}
    return _MARKED.sub(lambda found: found[1] + tables[found[2]]() + found[3], text)


if __name__ == "__main__":
    for page in Path(__file__).parent.glob("*.md"):
        page.write_text(refreshed(page.read_text(encoding="utf-8")), encoding="utf-8")
