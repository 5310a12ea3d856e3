"""What `to_tenpy` and `to_renormalizer` hand over: the exact operator, and a product start."""

from __future__ import annotations

from typing import Any

from pydantic import Field

from opsvc.base.notes import Notes
from opsvc.base.options import Options
from opsvc.engine.dynamics import DEFAULT_BOND
from opsvc.engine.dynamics.chain import triangular_cores
from opsvc.engine.dynamics.start import Start
from opsvc.engine.information import on_threads
from opsvc.engine.layout import modes_of_units
from opsvc.engine.ordering import exactly_reordered
from opsvc.formats.bridges import imported, renormalizer, tenpy
from opsvc.operators.mpo import Operator
from opsvc.operators.results import Layout, NestedNames
from opsvc.operators.sop import SOP
from opsvc.tasks.command import Context
from opsvc.tasks.convert import ConvertOptions
from opsvc.tasks.layout import LayoutOptions
from opsvc.tasks.mode_order import Order, chosen_order
from opsvc.tasks.run_plan import FromState, State
from opsvc.tasks.running import perform
from opsvc.tasks.spectrum import refuse_time_column, start_of


class BridgeOptions(Options):
    max_bond: int = Field(default=DEFAULT_BOND, ge=1, le=4096)
    state: State = None
    from_state: FromState = None
    order: Order = None


def _product_start(operator: Operator, options: BridgeOptions, notes: Notes) -> Start:
    refuse_time_column(operator)
    start = start_of(operator, options.state, options.from_state, notes)
    if start.surface is not None:
        notes.add(f"the start is {start.in_mean_field().words}: it leaves out the correlation of the modes")
    return start


def for_tenpy(operator: Operator, options: BridgeOptions, notes: Notes) -> tuple[Any, Any]:
    imported("tenpy")
    start = _product_start(operator, options, notes)
    if options.order is not None:
        order = chosen_order(str(options.order), operator, 1, Context(notes, on_threads, operator))
        operator = exactly_reordered(operator, order, notes)
    return tenpy.model_and_start(triangular_cores(operator), start.on(operator), options.max_bond)


def for_renormalizer(operator: Operator, options: BridgeOptions, notes: Notes) -> tuple[Any, Any]:
    imported("renormalizer.tn")
    start, names = _product_start(operator, options, notes), [mode.name for mode in operator.modes]
    tree: NestedNames = list(names)
    if len(names) > 2 and len(modes_of_units(names, operator._combined_modes)) > 1:
        layout = perform(operator, LayoutOptions())
        assert isinstance(layout, Layout)
        tree = layout.tree
    sop = operator if isinstance(operator, SOP) else perform(operator, ConvertOptions(to="sop"))
    assert isinstance(sop, SOP)
    return renormalizer.operator_and_start(sop, tree, dict(zip(names, start.on(operator))), options.max_bond)
