"""A whole input file for a relaxation or a propagation. Each keyword is one that public inputs use."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence

from opsvc.base.notes import Notes
from opsvc.errors import InputError, OptionError
from opsvc.mctdh.definitions.basis_lines import PrimitiveBasis
from opsvc.mctdh.run.plan import RunPlan
from opsvc.mctdh.syntax import grammar
from opsvc.mctdh.syntax.units import UNITS
from opsvc.mctdh.writing.inp import with_sections
from opsvc.mctdh.writing.sections import section
from opsvc.mctdh.writing.start_lines import start_lines
from opsvc.operators.mode import Mode

_FUNCTIONS = 6  # of each mode on each state, to start with
_OUTPUTS_PER_PERIOD = 20  # of the fastest vibration
_PERIODS = 2  # of the slowest; in imaginary time, that damps the first excited level by e⁻¹²
_MOST_OUTPUTS = 2000
_ALL_TOGETHER = ["VMF", "RK5 = 1.0d-7"]
_CONSTANT_MEAN_FIELD = ["CMF/var = {step}, 1.0d-5", "BS/spf = 9, 1.0d-6", "SIL/A = 30, 1.0d-6"]


def _round_figure(least: float) -> float:
    """The next of 1, 2, 5, 10, 20, …"""
    power = math.floor(math.log10(least))
    return next(value for digit in (1, 2, 5, 10) if (value := float(f"{digit}e{power}")) >= least)


def times(plan: RunPlan) -> tuple[float, float]:
    """The step between outputs and the final time, in fs."""
    slowest, fastest = (2 * math.pi / q / UNITS["fs"].to_atomic(1) for q in (plan.least_quantum, plan.largest_quantum))
    step = _round_figure(fastest / _OUTPUTS_PER_PERIOD / 2)
    return step, _round_figure(min(_PERIODS * slowest, _MOST_OUTPUTS * step))


def _one_layer(names: Sequence[str], modes: Sequence[Mode]) -> list[str]:
    """A mode has no use for more functions than the others span."""
    states = [mode.size for mode in modes if mode.kind == "electronic"]
    counts = {name: min(_FUNCTIONS, mode.size) for name, mode in zip(names, modes) if mode.kind != "electronic"}
    lines = ["# The numbers of functions are starting values: raise them until the lowest natural weights are small."]
    lines += ["multi-set"] * len(states)
    for name, count in counts.items():
        useful = min(count, math.prod(counts.values()) // count)
        lines.append(f"{name:<16} = " + ",".join([str(useful)] * math.prod(states)))
    return section("SPF-BASIS", lines)


def _check_opname(opname: str) -> None:
    if not re.fullmatch(r"[A-Za-z0-9_+][A-Za-z0-9._+-]{0,79}", opname) or opname.endswith(".basis"):
        hint = "Name the output with letters, digits and _ + - . alone."
        raise OptionError(f"MCTDH's opname cannot name the file '{opname}.op'", hint=hint)


def write_run(
    plan: RunPlan,
    opname: str,
    basis_inp: str,
    modes: Sequence[Mode],
    names: Sequence[str],
    primitives: Sequence[PrimitiveBasis],
    notes: Notes,
    *,
    depends_on_time: bool,
) -> str:
    """`basis_inp` is the text of NAME.basis.inp. The `modes` are written with these `names` and `primitives`."""
    _check_opname(opname)
    if sum(mode.kind == "electronic" for mode in modes) > 1:
        raise InputError("--run cannot write the start of several electronic modes", hint="Leave --run out.")
    step, final = map(grammar.number_text, times(plan))
    outputs = "auto  steps  gridpop" if plan.kind == "propagation" else "steps  gridpop  psi"
    run = [f"name = {opname}_{plan.kind}", plan.kind, f"tfinal = {final}  tout = {step}", outputs]
    integrator = _ALL_TOGETHER if plan.ml_basis or depends_on_time else _CONSTANT_MEAN_FIELD
    start = start_lines(names, primitives, [plan.start[mode.name] for mode in modes], notes)
    _, _, basis = basis_inp.partition("\n")
    before = [*section("RUN", run), *section("OPERATOR", [f"opname = {opname}"]), basis]
    after = [
        *([plan.ml_basis] if plan.ml_basis else _one_layer(names, modes)),
        *section("INTEGRATOR", [line.format(step=step) for line in integrator]),
        *section("INIT_WF", [f"# The start is {plan.about_start}.", *start]),
    ]
    return with_sections("\n".join(before), after)


def run_in_words(plan: RunPlan) -> str:
    functions = "the layout's tree" if plan.ml_basis else "one layer of single-particle functions"
    return f"a {plan.kind} of {times(plan)[1]:g} fs with {functions}. The start is {plan.about_start}"
