"""The levels of the public force fields, with no option given."""

import numpy as np
import pytest

import opsvc
from opsvc.base.notes import WAVENUMBERS
from tests.support import SHARED, need

# The zero point and the first excitations in cm⁻¹, from ../shared/formats/README.md and EXPECTED.tsv.
KNOWN = {
    "formats/gaussian/h2o_g09.log": [4623.669, 1550.24],
    "formats/gaussian/h2co_g16.log": [5786.91, 1147.42, 1222.98],
    "formats/mop/sindo_h2o.mop": [4685.892, 1579.666],
    "formats/mop/vibsqd_h2o.mop": [4614.250],
    "formats/orca-vpt2/h2o_abridged.vpt2": [4589.626],
    "formats/vhci/clo2.inp": [1264.487],
    "cases/default-grid-hole/triatomic.log": [4594.544, 1527.21, 3023.55, 3666.37, 3743.89],
    "cases/hole-levels-unflagged/h.op": [1336.345, 942.075, 1699.738],
    "cases/levels-misses-state/h.op": [834.546, 0, 60, 60, 90],
}
SLOW = {"formats/vhci/ch3cn.inp": [9837.41, 360.99, 360.99, 723.18, 723.18], "models/ethylene12.op": [11011.61]}


@pytest.mark.slow
@pytest.mark.parametrize("name", [*KNOWN, *SLOW])
def test_plain_levels_are_those_of_the_well(name):
    need((SHARED / name).exists(), "the reference data in ../shared")
    zero_point, *excitations = (KNOWN | SLOW)[name]
    found = opsvc.levels(opsvc.load(SHARED / name))
    wanted = zero_point + np.r_[0, excitations]
    assert found.levels[: len(wanted)] * WAVENUMBERS == pytest.approx(wanted, abs=0.03)
    assert not any(found.in_hole) and found.convergence.max() * WAVENUMBERS <= 0.1
