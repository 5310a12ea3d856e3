import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import opsvc
from opsvc.engine.hermiticity import defect
from tests import dense
from tests.support import op_text, read, warned


@given(case=st.one_of(dense.cases(), dense.cases(hermitian=True)))
def test_the_defect_is_that_of_the_dense_matrix(case):
    sop, matrix, _ = case
    wanted = np.linalg.norm(matrix - matrix.conj().T) / np.linalg.norm(matrix)
    assert defect(sop).size == pytest.approx(wanted, abs=1e-10)
    assert defect(opsvc.to_mpo(sop)).size == pytest.approx(wanted, abs=1e-10)
    assert defect(opsvc.compress(sop, eps=0)).size == pytest.approx(wanted, abs=1e-6)


@pytest.mark.parametrize(
    "rows",
    [
        "I |2 Z1&2\n-I |2 Z2&1",
        "I |1 q*dq\nI |1 dq*q",
        "2*I |1 qdq",
        "1 |2 Z1&2\n1 |2 S1&2\n-1 |2 Z1&2",
        "1 |1 q |2 Z1&2\n1 |1 shifted |2 Z2&1\n1 |2 Z2&1",
    ],
)
def test_rows_that_are_hermitian_together(rows):
    assert opsvc.inspect(read(op_text(rows, "x el", labels="shifted = q[1]"))).hermitian


def test_only_the_rows_to_blame_are_named():
    rows = "1 |1 KE\n1 |1 q |2 Z1&2\n1 |1 shifted |2 Z2&1\n1 |2 Z2&1\n1d-6 |1 dq |2 S1&1\n1 |1 q^2"
    found = opsvc.inspect(read(op_text(rows, "x el", labels="shifted = q[1]")))
    assert found.hermitian is False
    assert any(text.endswith("the most first: line 7") for text in found.warnings)


def test_a_zero_operator_is_reported():
    assert warned(opsvc.inspect(read(op_text("0 | q"))), "zero")
