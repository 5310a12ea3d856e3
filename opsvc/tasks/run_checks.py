"""Our reading of a run's text, checked against what the program made of it."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass

from opsvc.base.notes import WAVENUMBERS, Notes, listing, wavenumbers
from opsvc.base.text.files import Text
from opsvc.engine.difference import difference, rms_of_small_terms
from opsvc.engine.ordering import reordered
from opsvc.errors import OpsvcError, shorten
from opsvc.formats.mctdh.program_operator import read_program_operator
from opsvc.mctdh.binary import parameter_check
from opsvc.mctdh.run.record import RunRecord
from opsvc.mctdh.syntax.units import UNITS
from opsvc.operators.mode import same_grid
from opsvc.operators.sop import SOP

_TOLERANCE = 1e-12
_CUTOFF = 1e-9  # hartree: the program's default, below which it may drop a product
_FIRST_STEP = re.compile(r"(?m)^ *Time *= *(\S+).*\s+(?:E-tot *= *(-?\d*\.(\d+)) *([A-Za-z][\w/-]*))?")
_EDITED = "The input may have been edited after the run; if not, trust 'oper' (--format oper), and please report it"


@dataclass(frozen=True)
class Check:
    """One comparison with the program. `what` says in which measure `difference` and `tolerance` are."""

    what: str
    difference: float
    tolerance: float
    agrees: bool

    @classmethod
    def of(cls, what: str, difference: float, tolerance: float) -> Check:
        return cls(what, float(difference), float(tolerance), bool(difference <= tolerance))


def check_run(sop: SOP, run: RunRecord, initial_energy: float | None, notes: Notes) -> tuple[Check, ...]:
    checks: list[Check] = []
    for subject, check in (("operator", _check_operator), ("parameters", _check_parameters)):
        try:
            checks += check(sop, run, notes)
        except OpsvcError as error:
            notes.add(f"no check of the {subject} against the run's 'oper': {shorten(error.messages[0].cause, 300)}")
    if initial_energy is not None and run.operator in (None, "system") and not sop.options.get("time"):
        checks += _check_energy(initial_energy, run.files.get("output", ""), notes)
    return tuple(checks)


def _check_operator(sop: SOP, run: RunRecord, notes: Notes) -> Iterator[Check]:
    if not run.is_from_text:
        return
    built = read_program_operator(Text(run.oper_name, run.files["oper"]), run.files.get("dvr"), run.operator)
    ours, theirs = ({mode.name: mode for mode in operator.modes} for operator in (sop, built))
    unlike = [
        name for name in ours | theirs if not (name in ours and name in theirs and same_grid(ours[name], theirs[name]))
    ]
    if unlike:
        notes.add(f"the modes or grids are not those of the run's 'oper': {listing(unlike)}. {_EDITED}")
        yield Check.of("operator: modes that differ from oper", len(unlike), 0)
        return
    mismatch = difference(sop, reordered(built, [list(theirs).index(name) for name in ours]))
    scale = mismatch.first_rms or 1.0
    dropped = rms_of_small_terms(sop, max(_CUTOFF, run.cutoff))
    check = Check.of("operator against oper, relative", mismatch.rms / scale, _TOLERANCE + dropped / scale)
    if not check.agrees:
        places = [
            " with ".join(sop.modes[k].name for k in modes) for modes, share in mismatch.mode_sets if share > 0.01
        ]
        where = f", mostly on {listing(places)}" if places else ", in its constant"
        notes.add(
            f"the operator differs from the run's 'oper' by {check.difference:.2g} of its norm "
            f"(an rms of {wavenumbers(mismatch.rms)}){where}. {_EDITED}"
        )
    elif _TOLERANCE * scale * WAVENUMBERS > 1:
        notes.add(f"beside its largest values, the operator is checked only to {wavenumbers(_TOLERANCE * scale)}")
    yield check


def _check_parameters(sop: SOP, run: RunRecord, notes: Notes) -> Iterator[Check]:
    differing = parameter_check.differing_parameters(run.parameters, Text(run.oper_name, run.files["oper"]))
    if differing.warning:
        notes.add(differing.warning)
    if differing.compared:
        yield Check.of("parameters against oper, relative", differing.difference, parameter_check.TOLERANCE)


def _check_energy(energy: float, output: bytes | str, notes: Notes) -> Iterator[Check]:
    step = _FIRST_STEP.search(output.decode("latin-1") if isinstance(output, bytes) else output)
    if step is None or step[2] is None or not re.fullmatch(r"-?0?\.0+", step[1]):
        return
    _, printed, decimals, unit_name = step.groups()
    if (unit := UNITS.get(unit_name.lower())) is None:
        return
    scale = unit.to_atomic(1)
    check = Check.of(
        "energy of the start against output, hartree",
        abs(energy - float(printed) * scale),
        scale * 0.1 ** len(decimals),
    )
    if not check.agrees:
        notes.add(
            f"the start has the energy {energy / scale:.{len(decimals)}f} {unit.name}, and the run's 'output' has "
            f"{printed}. The input may have been edited after the run; if not, do not trust the start, and please "
            "report it"
        )
    yield check
