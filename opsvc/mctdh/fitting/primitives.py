"""The primitive basis that stands for each mode of an operator."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from opsvc.base.notes import Notes, listing
from opsvc.base.text.source import Place
from opsvc.errors import OpsvcError
from opsvc.mctdh.definitions.basis_lines import PrimitiveBasis, read_basis
from opsvc.mctdh.symbols.factor_labels import no_parameter
from opsvc.operators.mode import Mode


def _has_same_points(from_line: Mode, mode: Mode) -> bool:
    if (from_line.size, from_line.kind) != (mode.size, mode.kind):
        return False
    if mode.grid is None or from_line.grid is None:
        return True
    return np.allclose(from_line.grid, mode.grid, rtol=1e-9, atol=1e-12)


def _numbering_basis(mode: Mode) -> str:
    if mode.kind == "electronic":
        return f"el {mode.size}"
    if mode.size > 1:
        return f"sin {mode.size} 1 {mode.size}"
    return "HO 1 0 1 1"


def primitives_of(modes: Sequence[Mode], notes: Notes) -> list[PrimitiveBasis]:
    """Each mode's own basis; where it has none that fits, one that only numbers its points."""
    by_text: dict[str, PrimitiveBasis] = {}

    def primitive(text: str, name: str) -> PrimitiveBasis:
        if text not in by_text:
            by_text[text] = read_basis(
                text, name, Place(None, option="the written basis"), value_of=no_parameter, notes=notes
            )
        return by_text[text]

    primitives, without_basis = [], []
    for mode in modes:
        text = mode.basis or ""
        try:
            fits = _has_same_points(primitive(text, mode.name).mode(mode.name), mode)
        except OpsvcError:
            fits = False
        if not fits:
            text = _numbering_basis(mode)
            if mode.kind == "grid":
                without_basis.append(mode.name)
        primitives.append(primitive(text, mode.name))
    if without_basis:
        notes.add(
            f"the basis of {listing(without_basis)} is not known: "
            "a sine grid that only numbers the points stands for it"
        )
    if sum(mode.kind == "electronic" for mode in modes) > 1:
        notes.add("several modes have the type el, which MCTDH may allow only once")
    return primitives
