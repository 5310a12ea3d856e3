"""The starts of real runs, against the vectors and the energies of the program."""

import numpy as np
import pytest

import opsvc
from tests.support import expected, shared


@pytest.mark.parametrize("path", shared("program-output/runs/*/expected.json"))
def test_the_start_is_the_program_s(path):
    values = expected(path)
    sop = opsvc.load(path.parent / values["op"], inp=path.parent / values["inp"])
    assert {mode.name for mode in sop.modes} == set(values["initial_state"])
    for mode in sop.modes:
        parts = values["initial_state"][mode.name]
        assert mode.initial == pytest.approx(np.array(parts["real"]) + 1j * np.array(parts.get("imag", 0)), abs=1e-11)
    if values.get("initial_energy_au") is not None:
        energy = pytest.approx(values["initial_energy_au"], abs=values["energy_tolerance_au"])
        assert opsvc.inspect(sop).initial_energy == energy
