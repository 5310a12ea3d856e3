"""Warnings gathered during one piece of work: each kind once, with a count."""

from __future__ import annotations

from collections.abc import Sequence

from opsvc.errors import printable, shorten

WAVENUMBERS = 219474.63137  # cm⁻¹ in a hartree, as MCTDH has it
FEMTOSECOND = 41.34137333656  # in atomic units, likewise


class Notes:
    def __init__(self) -> None:
        self._texts: dict[str, str] = {}
        self._counts: dict[str, int] = {}

    def add(self, text: str, *, where: str = "", kind: str | None = None, count: int = 1) -> None:
        """Record a warning. Of those that share a `kind`, the first is shown and the others are counted."""
        key = kind or text
        if key not in self._texts:
            self._texts[key] = printable(shorten(f"{where}: {text}" if where else text, 1000))
        self._counts[key] = self._counts.get(key, 0) + count

    def discard(self, *kinds: str) -> None:
        for kind in kinds:
            self._texts.pop(kind, None)

    def texts(self, *, without: str | None = None) -> tuple[str, ...]:
        """All warnings, or all but those of one kind."""
        return tuple(
            text if self._counts[key] == 1 else f"{text} ({self._counts[key]:,} such cases)"
            for key, text in self._texts.items()
            if key != without
        )


def listing(names: Sequence[str], most: int = 6) -> str:
    """`a, b, c and 20 more`."""
    shown = ", ".join(shorten(name, 40) for name in names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most:,} more"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" + ("" if count == 1 else "s")


def wavenumbers(hartree: float) -> str:
    """An energy in cm⁻¹, to three digits."""
    value = hartree * WAVENUMBERS
    return f"{float(f'{value:.3g}'):,.0f} cm⁻¹" if 1000 <= abs(value) < 1e9 else f"{value:.3g} cm⁻¹"
