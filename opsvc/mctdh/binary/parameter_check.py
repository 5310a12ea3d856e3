"""The parameters of a run's text beside those that the program stored in its `oper`."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass

from opsvc.base.text.files import Text

TOLERANCE = 1e-12
_STORED_NAME = 16  # characters; Heidelberg cuts longer names
_SHOWN = 6


@dataclass(frozen=True)
class ParameterCheck:
    """`compared` counts the names that both have; `difference` is the largest relative one among them."""

    compared: int
    difference: float
    warning: str | None


def differing_parameters(written: Mapping[str, float], oper: Text) -> ParameterCheck:
    from opsvc.mctdh.binary.oper import stored_parameters

    stored = stored_parameters(oper)
    namesakes = Counter(name[:_STORED_NAME] for name in written)
    pairs = {}
    for name, value in written.items():
        short = name[:_STORED_NAME]
        if name in stored and (len(name) != _STORED_NAME or namesakes[short] == 1):
            pairs[name] = value, stored[name]
        elif short in stored and namesakes[short] == 1:
            pairs[name] = value, stored[short]
    differences = {name: abs(a - b) / (max(abs(a), abs(b)) or 1.0) for name, (a, b) in pairs.items()}
    differing = [name for name, difference in differences.items() if difference > TOLERANCE]
    warning = None
    if differing:
        shown = ", ".join(
            f"{name} is {pairs[name][0]:.12g}, and was {pairs[name][1]:.12g}" for name in differing[:_SHOWN]
        )
        more = f", and {len(differing) - _SHOWN:,} more differ" if len(differing) > _SHOWN else ""
        warning = (
            f"the parameters are not those that the program ran with (in atomic units): {shown}{more}. "
            "The input may have been edited after the run"
        )
    return ParameterCheck(len(pairs), max(differences.values(), default=0.0), warning)
