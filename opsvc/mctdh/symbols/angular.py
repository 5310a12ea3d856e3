"""The symbols of angular groups, each as the steps that it makes in K or M."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NoReturn

import numpy as np

from opsvc.errors import InputError
from opsvc.mctdh.symbols.symbol import Call, ModeContext, Symbol
from opsvc.operators.matrices import Array


def ladder_factor(j: Array | float, k: Array | float, sign: int) -> Array:
    """√(j(j+1) − K(K ± 1)), and 0 where the square is negative."""
    return np.asarray(np.sqrt(np.maximum(j * (j + 1.0) - k * (k + sign), 0.0)))


@dataclass(frozen=True)
class Step:
    """A product of operators on projection `axis` (0 for K, 1 for M), of which the last in `word` acts first.

    In `word`, "+" raises the projection, "-" lowers it, "z" multiplies by it, and "j" by j(j+1).
    A `coupled` step is multiplied by C±, the same ladder factor for the total J, at the incoming projection.
    With `sine`, sin θ takes the place of the factors of j, and "z" is the mean of the two projections.
    """

    word: str
    axis: int = 0
    coupled: bool = False
    sine: bool = False

    @property
    def shift(self) -> int:
        return self.word.count("+") - self.word.count("-")

    def factor(self, k: int, j: Array) -> Array:
        values = np.ones(len(j))
        for letter in reversed(self.word):
            if letter in "+-":
                sign = 1 if letter == "+" else -1
                values, k = values * ladder_factor(j, k, sign), k + sign
            else:
                values = values * (k if letter == "z" else j * (j + 1))
        return values

    def weight(self, k: int, total: float) -> float:
        """What does not depend on j."""
        coupling = float(ladder_factor(total, k, self.shift)) if self.coupled else 1.0
        return coupling * (k + self.shift / 2 if self.sine and "z" in self.word else 1.0)


_WORDS = {"j_p": "+", "j_m": "-", "jp^2": "++", "jm^2": "--", "jpjm": "+-", "jmjp": "-+"}
_WIGNER_WORDS = _WORDS | {"jpjz": "+z", "jzjp": "z+", "jmjz": "-z", "jzjm": "z-"}
_COMMON = {"j^2": (Step("j"),), "jpm": (Step("+", coupled=True), Step("-", coupled=True))}
_SINE_WORDS = {"sJp": "-", "sJm": "+", "sJpk": "-z", "sJmk": "+z"}
_LEGENDRE_STEPS = {
    **_COMMON,
    **{name: (Step(word),) for name, word in _WORDS.items()},
    **{name: (Step(word, coupled=True, sine=True),) for name, word in _SINE_WORDS.items()},
}
STEPS: dict[str, dict[str, tuple[Step, ...]]] = {
    "KLeg": _LEGENDRE_STEPS,
    "PLeg": _LEGENDRE_STEPS,
    "Wigner": {
        **_COMMON,
        # The body-fixed j₊ lowers K.
        **{name: (Step(word.translate(str.maketrans("+-", "-+"))),) for name, word in _WIGNER_WORDS.items()},
        **{f"{name}s": (Step(word, axis=1),) for name, word in _WIGNER_WORDS.items()},
        "jpms": (Step("+", axis=1, coupled=True), Step("-", axis=1, coupled=True)),
    },
}


_ON_ALL, _ON_WIGNER, _WITH_JTOT = "on KLeg, PLeg and Wigner", "on Wigner", "; warns of jtot"


def _outside_a_group(mode: ModeContext, call: Call) -> NoReturn:
    raise InputError(f"{call} acts on an angular group, and mode '{mode.name}' starts none")


def _row(name: str, formula: str, remark: str = _ON_ALL) -> Symbol:
    return Symbol(name, formula, "matrix", _outside_a_group, remark=remark)


_PRODUCTS = {"jpjz": "j_p·K", "jzjp": "K·j_p", "jmjz": "j_m·K", "jzjm": "K·j_m"}
ANGULAR = (
    _row("j_p", "j₊: takes K to K + 1; on Wigner, to K − 1"),
    _row("j_m", "j₋, the transpose of j_p"),
    _row("jp", "as jp^2: j₊²"),
    _row("jm", "as jm^2: j₋²"),
    _row("jpjm", "j₊j₋, not cut at the ends of the range of K"),
    _row("jmjp", "j₋j₊, likewise"),
    _row("jpm", "the step to K + 1 times C₊(K), plus that to K − 1 times C₋(K)", _ON_ALL + _WITH_JTOT),
    _row("cjpm", "jpm for j₁ + j₂ and K = k₁ + k₂", "on two consecutive KLeg groups" + _WITH_JTOT),
    *(_row(f"s{name}", f"sin θ · {name}", "on KLeg and PLeg" + _WITH_JTOT) for name in ("Jp", "Jm")),
    *(_row(f"s{j}k", f"sin θ · ½({j}·K + K·{j})", "on KLeg and PLeg" + _WITH_JTOT) for j in ("Jp", "Jm")),
    *(_row(name, formula, _ON_WIGNER) for name, formula in _PRODUCTS.items()),
    _row("j_ps", "the space-fixed j₊: takes M to M + 1", _ON_WIGNER),
    _row("j_ms", "the transpose of j_ps", _ON_WIGNER),
    _row("jp^2s", "j_ps squared", _ON_WIGNER),
    _row("jm^2s", "j_ms squared", _ON_WIGNER),
    _row("jpms", "jpm in M", _ON_WIGNER + _WITH_JTOT),
    *(_row(f"{name}s", f"{name} of j_ps, j_ms and M", _ON_WIGNER) for name in ("jpjm", "jmjp", *_PRODUCTS)),
)
_NAMES = {"j", *(symbol.name for symbol in ANGULAR)}


def is_angular(call: Call) -> bool:
    """Whether it may act on a whole group. `j^2` acts on a Leg basis too."""
    return call.name in _NAMES
