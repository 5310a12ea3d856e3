"""The frame of a section, which is the same in an `.op` and an `.inp`."""

from __future__ import annotations

from collections.abc import Sequence


def section(kind: str, lines: Sequence[str], name: str = "") -> list[str]:
    """Nothing, if there are no lines."""
    if not lines:
        return []
    return [f"{kind}-SECTION" + (f"_{name}" if name else ""), *lines, f"end-{kind.lower()}-section", ""]
