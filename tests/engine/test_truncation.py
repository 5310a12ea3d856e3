"""Where spectra are cut, on operators whose spectra are known in closed form."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import opsvc
from opsvc.engine.reducing.equal_values import whole_groups_at_least, whole_groups_at_most
from tests import dense
from tests.support import SAMPLES, close, warned

X, Z = np.array([[0, 1.0], [1, 0]]), np.array([1.0, -1])
AS_SOP_AND_MPO = pytest.mark.parametrize("form", [lambda sop: sop, opsvc.to_mpo], ids=["sop", "mpo"])


@given(group_sizes=st.lists(st.integers(1, 3), min_size=1, max_size=4), scale=st.sampled_from([1e-12, 1.0, 1e3]))
def test_a_cut_moves_to_the_nearest_end_of_a_group(group_sizes, scale):
    """Values are 1e-7 apart in a group, and groups 1e-5 apart."""
    values = scale * np.array([1 - 1e-5 * g - 1e-7 * k for g, size in enumerate(group_sizes) for k in range(size)])
    ends = list(itertools.accumulate(group_sizes))
    for count in range(1, len(values) + 1):
        assert whole_groups_at_least(values, count) == min(end for end in ends if end >= count)
        if count >= ends[0]:
            assert whole_groups_at_most(values, count) == max(end for end in ends if end <= count)
        else:
            with pytest.raises(opsvc.InputError, match=rf"(?s)through {ends[0]} equal.*there is {ends[0]}\."):
                whole_groups_at_most(values, count)


def two_pairs(first, second):
    """Z Z Z Z and two small terms, whose shares of the squared norm are given. Each is lost on two modes."""
    products = [
        ((1 - first - second) ** 0.5, {0: Z, 1: Z, 2: Z, 3: Z}),
        (first**0.5, {0: X, 1: X, 2: Z, 3: Z}),
        (second**0.5, {0: Z, 1: Z, 2: X, 3: X}),
    ]
    return dense.built([2] * 4, [(7 * coefficient, factors) for coefficient, factors in products])


@AS_SOP_AND_MPO
@pytest.mark.parametrize(
    ("options", "ranks", "lost"),
    [
        ({"eps": 4 * 0.99e-6}, [2, 2, 2, 2], 0),
        ({"eps": 4 * 1.01e-6}, [2, 2, 1, 1], 1e-6),
        ({"eps": 4 * 3.01e-6}, [1, 1, 1, 1], 4e-6),
        ({"eps": 0, "max_rank": 1}, [1, 1, 1, 1], 4e-6),
        ({"eps": 4 * 1.01e-6, "max_rank": 2}, [2, 2, 1, 1], 1e-6),
    ],
)
def test_the_bound_counts_a_lost_term_on_each_of_its_modes_and_the_measured_error_once(form, options, ranks, lost):
    natural = opsvc.compress(form(two_pairs(3e-6, 1e-6)), **options)
    assert list(map(len, getattr(natural, "nspos", None) or natural.operators)) == ranks
    assert (natural.error.measured**2, natural.error.bound**2) == pytest.approx((lost, 2 * lost), rel=1e-6, abs=1e-20)


@AS_SOP_AND_MPO
def test_the_largest_eigenvalues_stay_however_large_eps_is(form):
    products = [(1, {0: factor, 1: factor}) for factor in (X, Z, np.array([[0, -1j], [1j, 0]]))]
    close(opsvc.compress(form(dense.built([2, 2], products)), eps=0.9).to_dense(), dense.whole([2, 2], products))


@pytest.mark.parametrize(
    ("beside_the_constant", "lost", "options", "expected"),
    [
        (9e-5, 1e-12, {}, True),
        (2e-4, 1e-12, {}, False),
        (5e-4, 5e-8, {"eps": 1e-6}, True),
        (5e-4, 1e-8, {"eps": 1e-6}, False),
        (2e-3, 1e-5, {"eps": 1e-4}, False),
        (9e-5, 1e-12, {"eps": 0, "max_rank": 2}, False),
        (9e-5, 1e-9, {"eps": 1e-4, "traceless": True}, False),
    ],
)
def test_a_constant_is_warned_of_when_eps_cuts_much_of_the_rest(beside_the_constant, lost, options, expected):
    shares = [(1 - beside_the_constant, {}), (beside_the_constant - lost, {0: Z, 1: Z}), (lost, {0: X, 1: X})]
    natural = opsvc.compress(dense.built([2, 2], [(share**0.5, factors) for share, factors in shares]), **options)
    assert natural.error.bound > 0
    assert warned(natural, "a constant holds") == expected
    assert warned(natural, f"all but {beside_the_constant:.1e} of") == expected


@pytest.mark.parametrize("scale", [1e-6, 1e6])
def test_schmidt_values_and_errors_do_not_depend_on_the_unit(scale):
    sop = dense.built([2, 2], [(4 * scale, {0: Z, 1: Z}), (3 * scale, {0: X, 1: X})])
    close(opsvc.to_mpo(sop).schmidt_values[0], [0.8, 0.6])
    cut = opsvc.to_mpo(sop, max_bond=1)
    close(cut.to_dense(), 4 * scale * np.diag(np.kron(Z, Z)))
    assert (*cut.schmidt_values[0], cut.error.measured) == pytest.approx((1, 0.6))


@pytest.mark.slow
@pytest.mark.parametrize("rows", [140, 160])
def test_dependent_rows_do_not_break_the_search(rows):
    """pytest makes numpy's warnings errors. The rows of S1&1, S2&2 and 1 are linearly dependent."""
    assert len(opsvc.prune(opsvc.load(SAMPLES / "pyrazine24.op"), max_terms=rows, weight=0.3).terms) <= rows
