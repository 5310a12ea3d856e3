"""Large plane-wave derivatives as views, against the same matrices written out."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import opsvc
from opsvc.base import toeplitz
from opsvc.operators import matrices
from tests.support import close, op_text, read

SIZE = 500


@settings(max_examples=8)
@given(st.integers(0, 100), st.booleans())
def test_a_view_behaves_as_its_copy(seed, is_complex):
    random = np.random.default_rng(seed)
    values = (
        random.normal(size=(2 * SIZE - 1, 2)) @ [1, 1j if is_complex else 0] * 10 ** random.uniform(-3, 0, 2 * SIZE - 1)
    )
    view = matrices.compact(toeplitz.from_diagonals(values), SIZE)
    copy, states = view.copy(), random.normal(size=(SIZE, 3))
    assert toeplitz.is_view(view) and toeplitz.is_view(matrices.adjoint(view)) and not toeplitz.is_view(copy)
    assert (matrices.adjoint(view) == copy.conj().T).all()
    assert (matrices.norm(view), matrices.peak(view)) == pytest.approx((np.linalg.norm(copy), matrices.peak(copy)))
    close(toeplitz.applied(view, states), copy @ states)
    close(toeplitz.largest_in_rows(abs(values)), abs(copy).max(axis=1))
    other = toeplitz.from_diagonals(values + 1e-9 * (np.arange(len(values)) == seed))
    assert matrices.agree(view, view, 1e-13) and not matrices.agree(view, other, 1e-13)


@pytest.mark.slow
def test_results_do_not_depend_on_the_views():
    rows = "1 |1 KE\n0.5 |1 q^2\n0.3 |1 p |2 q\n0.2 |1 dq^4 |3 q\n0.1 |1 q |2 q |3 q\n1 |2 q^2\n2 |3 q"
    viewed = read(op_text(rows, "x y z"), basis={"x": f"FFT {SIZE} -200 200"}, points=2)
    copies = [[factor.copy() for factor in factors] for factors in viewed.factors]
    written_out = opsvc.SOP(viewed.modes, copies, viewed.coefficients, viewed.terms)
    assert sum(map(toeplitz.is_view, viewed.factors[0])) == 3 and opsvc.inspect(viewed).hermitian
    for weight in (1, 0.5):
        close(opsvc.smi(viewed, weight=weight).smi, opsvc.smi(written_out, weight=weight).smi, 1e-9)
    close(opsvc.to_mpo(viewed).to_dense(), written_out.to_dense())
    assert not opsvc.inspect(read(op_text("1 | dq"), basis={"x": f"FFT {SIZE} -9 9"})).hermitian
