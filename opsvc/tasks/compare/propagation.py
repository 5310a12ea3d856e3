"""`compare --until`: both operators propagated on the same times."""

from __future__ import annotations

from opsvc.base.notes import listing, wavenumbers
from opsvc.engine.dynamics.start import has_own_start
from opsvc.operators.mpo import Operator
from opsvc.operators.results import Spectrum
from opsvc.operators.sop import SOP
from opsvc.tasks import spectrum
from opsvc.tasks.command import Context
from opsvc.tasks.compare.pairing import said_of
from opsvc.tasks.quantities import time_of


def spectra(a: Operator, b: Operator, options: spectrum.SpectrumOptions, context: Context) -> tuple[Spectrum, Spectrum]:
    """The two share their names and grids, and so one start; but either may lack modes that the other has."""
    notes, state, from_state = context.notes, options.state, options.from_state
    lacking = sorted({mode.name for mode in a.modes} ^ {mode.name for mode in b.modes})
    if lacking and state is not None:
        starts = [spectrum.start_of(operator, state, from_state, notes) for operator in (a, b)]
    else:
        by_size = sorted((a, b), key=lambda operator: -len(operator.modes))[: 1 if lacking else 2]
        suitable = (each for each in by_size if (isinstance(each, SOP) if state else has_own_start(each)))
        starts = [spectrum.start_of(next(suitable, by_size[0]), state, from_state, notes)] * 2
    until = time_of(options.until)
    first = spectrum.planned(a, starts[0], until, None, options.max_bond, context)
    second = spectrum.planned(b, starts[1], until, first.times[1], options.max_bond, context)
    shift = first.propagation.mean - second.propagation.mean if lacking else 0.0
    if lacking:
        notes.add(
            f"only one operator has {listing(lacking)}, and their zero-point energy. So the second's spectrum is moved "
            f"by {wavenumbers(abs(shift))}, to the first's mean energy"
        )
    with said_of("first", notes) as of_first, said_of("second", notes) as of_second:
        return spectrum.propagated(first, starts[0], of_first), spectrum.propagated(second, starts[1], of_second, shift)
