"""The option `order`, which `smi` and `convert` share: `auto`, or the modes' names."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from typing import Annotated

from pydantic import AfterValidator, Field

from opsvc.base.notes import Notes, listing
from opsvc.base.options import Flag
from opsvc.engine import layout
from opsvc.errors import OptionError, nearest, shorten
from opsvc.operators.mpo import Operator
from opsvc.tasks.command import Context

AUTO = "auto"
Order = Annotated[
    str | list[str] | None,
    Flag("auto|NAME,NAME,…"),
    AfterValidator(lambda order: ",".join(order) if isinstance(order, list) else order),
    Field(description="Puts the modes in the order that the layout command finds, or in this one."),
]


def chosen_order(order: str, operator: Operator, weight: float, context: Context) -> list[int]:
    """The modes' numbers in the new order. A `weight` of 1, which is no weighting, leaves the layout its default."""
    if order != AUTO:
        return listed_order(order, [mode.name for mode in operator.modes])
    remarks = Notes()
    couplings = layout.couplings(operator, None if weight == 1 else weight, context.spread, remarks)
    for text in remarks.texts():
        context.notes.add(f"in choosing the order, which changes no level: {text}")
    return layout.order_by(couplings, operator._combined_modes)


def listed_order(order: str, names: Sequence[str]) -> list[int]:
    positions = {name: k for k, name in enumerate(names)}
    most_pieces = 1 + max(name.count(",") for name in names)  # a name may hold commas, as in q(1,2)
    pieces, listed, start = order.split(","), [], 0
    while start < len(pieces):
        joined = (",".join(pieces[start : start + count]) for count in range(most_pieces, 0, -1))
        name = next((name for text in joined for name in (text, text.strip()) if name in positions), None)
        if name is None:
            unknown = pieces[start].strip()
            hint = f"{nearest(unknown, [*names, AUTO])}Give auto, or all of {listing(names)}, with commas between."
            raise OptionError(f"--order: there is no mode '{shorten(unknown)}'", hint=hint)
        listed.append(name)
        start += 1 + name.count(",")
    counts = Counter(listed)
    if twice := [name for name in names if counts[name] > 1]:
        raise OptionError(f"--order lists {listing(twice)} more than once")
    if missing := [name for name in names if not counts[name]]:
        raise OptionError(f"--order leaves out {listing(missing)}", hint="List every mode once.")
    return [positions[name] for name in listed]
