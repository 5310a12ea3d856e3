"""What further shells of quanta will do to the change of a level."""

import numpy as np
import pytest

from opsvc.engine.tolerance.well_meter import steps_to_come


def test_a_level_expects_what_the_last_shell_did_to_those_of_fewer_quanta():
    to_come = steps_to_come(np.array([-0.1, -0.3, -0.5, 0.7]), np.array([0, 1, 1, 2]))
    assert to_come / 1.3 == pytest.approx([0, -0.1, -0.1, -0.5])
