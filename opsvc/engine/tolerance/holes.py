"""Whether a cut has opened a hole, or a well, in which a run could get lost. A basis of one well would not show it."""

from __future__ import annotations

from opsvc.engine.levels.landscape import Landscape
from opsvc.engine.states.mean_field import MeanField
from opsvc.engine.states.wells import survey
from opsvc.operators.mpo import Operator

EVEN_SHARES = (0.0, 0.003, 0.03, 0.1, 0.3)  # of the weights, tried in turn until a cut opens none
_SEARCH_SECONDS, _EXPLORED_WELLS = 4.0, 2
_SAME_STATE = 0.5  # an overlap
_MARGIN = 0.1  # by which a hole of the source may sink, as a share of its height above the well


def has_own_hole(source: Landscape) -> bool:
    """Whether the source falls below its well already, so that one more hole changes nothing."""
    return bool(source.holes_below(source.wells[0].energy))


def opens_a_hole(source: Landscape, cut: Operator) -> bool:
    if has_own_hole(source):
        return False
    bottom = source.wells[0].energy
    lowest_own = min((hole.energy for hole in source.survey.holes), default=float("inf"))
    limit = min(source.top, bottom + (1 - _MARGIN) * (lowest_own - bottom))
    found = survey(MeanField(cut), _SEARCH_SECONDS, _EXPLORED_WELLS)
    # The well that is nearest to the source's lowest is that well, however much a coarse cut has moved it.
    own = max(found.wells, key=source.wells[0].state.overlap)
    return any(
        state is not own and state.energy < limit and max(map(state.overlap, source.survey.wells)) < _SAME_STATE
        for state in (*found.holes, *found.wells)
    )


def holes_in_words(source: Landscape) -> str:
    """For a cut that opens none."""
    if has_own_hole(source):
        return (
            "The source itself falls below its well at the edge of the grid. The levels are those of the well, and "
            "the cut may deepen such holes"
        )
    return "A search from all over the grid found no new hole, where the potential would fall below these levels"
