"""A point on the edge of a step is read only if the operator does not depend on the value there."""

import numpy as np
import pytest

import opsvc
from tests.support import close, op_text, read, refusal, warned

LABELS = "up = step[0]\ndown = rstep[0]\nfall = exp[-2,0]\nrise = exp[2,0]\nwall = exp[50,0]"
BASIS = {"x": "FFT 5 -2 2", "y": "sin 2 1 2"}
X = np.arange(-2.0, 3)


def op(rows, modes="x y"):
    return op_text(rows, modes, labels=LABELS)


def test_pieces_that_meet_are_read_and_written(tmp_path):
    rows = "0.1 | up | q\n-0.1 | up*fall | q\n-0.1 | down | q\n0.1 | down*rise | q"
    wanted = np.diag(np.kron(0.1 * np.sign(X) * (1 - np.exp(-2 * abs(X))), [1, 2]))
    sop = read(op(rows), basis=BASIS)
    close(sop.to_dense(), wanted)
    assert not sop.warnings
    opsvc.save(sop, tmp_path / "h.op")
    close(opsvc.load(tmp_path / "h.op", inp=tmp_path / "h.basis.inp").to_dense(), wanted)
    close(read(op("1 | up*q"), basis=BASIS).to_dense(), np.diag(np.repeat(np.maximum(X, 0), 2)))


@pytest.mark.parametrize(
    "rows",
    [
        "1 | up",
        "1 | up\n1.000001 | down",
        "1 | up | q\n1 | down | q^2",
        "1 | up*down",
        "1 | up^2\n1 | down",
        "1 | up*wall",
        "1 | up\n1d12 | q^2",
        "1 | up*dq",
    ],
)
def test_a_sum_that_depends_on_the_edge_is_refused(rows):
    error = refusal(op(rows), basis=BASIS)
    assert "edge" in str(error) and error.line == 3
    assert read(op(rows).replace("step[0]", "step[0.01]"), basis=BASIS).terms


def test_an_edge_in_time():
    close(read(op("2 | q | up\n2 | q | down", "x Time"), basis={"x": BASIS["x"]}).to_dense(), np.diag(2 * X))
    assert "--time" in str(refusal(op("2 | q | up", "x Time")))
    assert read(op("2 | q | up", "x Time"), time=1).coefficients[0] == 2


@pytest.mark.parametrize(("name", "values"), [("step", [0, 0, 1, 1]), ("rstep", [1, 1, 0, 0])])
def test_a_step_without_an_argument_is_at_zero(name, values, tmp_path):
    sop = read(op_text(f"1 | {name}"), basis={"x": "sin 4 -1 1"})
    close(sop.to_dense(), np.diag(values))
    assert warned(sop, f"{name}[0]")
    opsvc.save(sop, tmp_path / "h.op")
    assert f"{name}[0.0]" in (tmp_path / "h.op").read_text()
