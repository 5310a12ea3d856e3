"""Logs of a potential that is written down in dot products of the bends, and so has cylindrical symmetry."""

import itertools
import math

import numpy as np
import pytest

from tests.formats.polynomials.examples import CM, gaussian_table, read
from tests.support import warned


def symmetrised(tensor):
    return sum(tensor.transpose(order) for order in itertools.permutations(range(tensor.ndim)))


def linear_field(turns, mirrors, stretches, blocks):
    """The labels, and the derivatives. Each pair of bends has its own a and b: turned, and perhaps mirrored."""
    labels = [f"{s + 1}{letter}" for s in range(len(turns)) for letter in "ab"]
    labels += [str(len(turns) + k + 1) for k in range(stretches)]
    unit, random = np.eye(len(labels)), np.random.default_rng(5)
    vectors = [
        np.array([[np.cos(turn), -np.sin(turn)], [np.sin(turn), np.cos(turn)]])
        @ [unit[2 * s], mirror * unit[2 * s + 1]]
        for s, (turn, mirror) in enumerate(zip(turns, mirrors))
    ]
    dots = {(s, t): vectors[s].T @ vectors[t] for s in range(len(turns)) for t in range(s + 1)}
    cubic, quartic = np.zeros((len(labels),) * 3), np.zeros((len(labels),) * 4)
    for dot, stretch in itertools.product(dots.values(), unit[2 * len(turns) :]):
        cubic += random.uniform(5, 20) * np.multiply.outer(dot, stretch)
        quartic += random.uniform(1, 4) * np.multiply.outer(dot, np.outer(stretch, stretch))
    for first, second in itertools.combinations_with_replacement(dots, 2):
        if len({*first, *second}) in blocks and (3 not in blocks or 1 in blocks or len(set(first) & set(second))):
            quartic += random.uniform(1, 4) * np.multiply.outer(dots[first], dots[second])
    return labels, {3: symmetrised(cubic), 4: symmetrised(quartic)}


def log_of(labels, field, heading=""):
    """As Gaussian prints it: without the constants that have four different indices."""
    count = len(labels)
    text = f" Entering Gaussian System\n #p freq=anharmonic\n{heading}"
    rows = [f"{label} {label} {400 + 170 * int(label[0])}.00000" for label in labels]
    text += gaussian_table("QUADRATIC", rows, count * (count + 1) // 2)
    for kind, tensor in zip(("CUBIC", "QUARTIC"), field.values()):
        every = itertools.combinations_with_replacement(range(count), tensor.ndim)
        kept = [at for at in every if len(set(at)) < 4 and abs(tensor[at]) > 1e-9]
        text += gaussian_table(kind, [f"{' '.join(labels[k] for k in at)} {tensor[at]:.9f}" for at in kept], 1)
    return text


def four_mode_constants(operator):
    terms = zip(operator.terms, operator.coefficients)
    return {tuple(mode for mode, _ in term): value * CM for term, value in terms if len(term) == 4}


@pytest.mark.parametrize(
    ("turns", "mirrors", "stretches", "blocks"),
    [
        ((0, 0), (1, 1), 0, (1, 2)),
        ((0, 0), (1, -1), 3, (1, 2)),
        ((0, math.pi / 2), (1, 1), 3, (1, 2)),
        ((0.3, 1.1), (-1, 1), 0, (1, 2)),
        ((0.3, 1.1, 2.9), (1, -1, 1), 4, (1, 2, 3)),
        ((0.3, 1.1, 2.9), (1, 1, -1), 0, (1, 2, 3)),
        ((0, 0.7, 0.2), (1, -1, 1), 0, (3,)),
    ],
)
def test_the_missing_constants_are_those_of_the_potential(turns, mirrors, stretches, blocks):
    labels, field = linear_field(turns, mirrors, stretches, blocks)
    operator = read(log_of(labels, field), points=2)
    found = four_mode_constants(operator)
    for at in itertools.combinations(range(len(labels)), 4):
        assert found.get(at, 0) == pytest.approx(field[4][at], abs=1e-7)
    assert warned(operator, "symmetry fixes") and not warned(operator, "split")


def test_the_sign_of_a_partner_that_no_constant_tells_leaves_the_levels_alone():
    labels = ["1a", "1b", "2a", "2b"]
    same, mirrored = np.zeros((4, 4)), np.zeros((4, 4))
    same[0, 2] = same[1, 3] = mirrored[0, 2] = 1
    mirrored[1, 3] = -1
    texts = [
        log_of(labels, {3: np.zeros((4,) * 3), 4: symmetrised(3 * np.multiply.outer(dot, dot))})
        for dot in (same, mirrored)
    ]
    assert texts[0] == texts[1]
    levels = np.linalg.eigvalsh(read(texts[0], points=5).to_dense())[8:12] * CM
    # To first order, 3 (s·t)² puts Σ⁻, Δ and Σ⁺ of one quantum in each bend at 3 × (1, 2, 3).
    assert levels - levels[0] == pytest.approx([0, 3, 3, 6], abs=0.1)
    assert levels[1] == pytest.approx(levels[2], abs=1e-4)  # the square grid splits them a little


def test_partners_without_letters_are_known_by_their_frequencies():
    labels, field = linear_field((0, 0.4), (1, -1), 3, (1, 2))
    text = log_of(labels, field).replace("1a", "8").replace("1b", "9").replace("2a", "10").replace("2b", "11")
    assert four_mode_constants(read(text, points=2)) == pytest.approx({(0, 1, 2, 3): field[4][0, 1, 2, 3]})


@pytest.mark.parametrize("heading", [" Rotor Type      : Symmetric Top\n", " Framework group  C3V[C3(N),3SGV(H)]\n"])
def test_a_symmetric_top_is_not_completed(heading):
    operator = read(log_of(*linear_field((0, 0), (1, 1), 2, (1, 2)), heading), points=2)
    assert not four_mode_constants(operator) and warned(operator, "Q1a/Q1b, Q2a/Q2b", "may split")


def test_a_threefold_axis_shows_in_the_constants():
    labels, field = linear_field((0, 0), (1, 1), 2, (1, 2))
    field[3][0, 0, 0], field[3][0, 1, 1] = 80, -80
    operator = read(log_of(labels, field), points=2)
    assert not four_mode_constants(operator) and warned(operator, "may split")


def test_constants_that_are_not_cylindrical_are_named_and_not_completed():
    labels, field = linear_field((0, 0), (1, 1), 3, (1, 2))
    field[4][0, 0, 2, 2] += 60
    operator = read(log_of(labels, field), points=2)
    assert not four_mode_constants(operator) and warned(operator, "1a 1a 2a 2a", "will split")
