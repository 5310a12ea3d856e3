"""The transformations of angular groups, against the functions themselves."""

from decimal import Decimal, localcontext
from math import factorial

import numpy as np
import pytest
from scipy.special import lpmv

from opsvc.bases.angular import AngularGroup
from opsvc.bases.equidistant import indices
from tests.support import close


def group(family, size, symmetry, *ranges):
    return AngularGroup.of(family, size, symmetry, tuple(indices("K", low, high - low + 1) for low, high in ranges))


def orthonormalised(rows):
    q, r = np.linalg.qr(np.transpose(rows))
    return (q * np.sign(r.diagonal())).T


@pytest.mark.parametrize(
    ("symmetry", "ks"), [("all", (-3, 3)), ("all", (2, 4)), ("even", (-3, 2)), ("odd", (1, 3)), ("even", (-1, -1))]
)
def test_kleg_has_the_associated_legendre_functions(symmetry, ks):
    found = group("KLeg", 5, symmetry, ks)
    for k in range(ks[0], ks[1] + 1):
        js = [j for j in range(abs(k), 20) if symmetry == "all" or j % 2 == (symmetry == "odd")][:5]
        rows = [np.sqrt(found.theta.weights()) * lpmv(k, j, np.cos(found.theta.grid)) for j in js]
        assert list(found.j_values((k,))) == js
        close(found.transform((k,)), orthonormalised(rows), 1e-11)


def wigner_d(j, m, k, beta):
    """Wigner's sum, without its positive prefactor."""
    return sum(
        (-1) ** (m - k + s)
        * np.cos(beta / 2) ** (2 * j + k - m - 2 * s)
        * np.sin(beta / 2) ** (m - k + 2 * s)
        / (factorial(j + k - s) * factorial(s) * factorial(m - k + s) * factorial(j - m - s))
        for s in range(max(0, k - m), min(j + k, j - m) + 1)
    )


def test_wigner_has_the_d_functions():
    found = group("Wigner", 4, "all", (-2, 2), (-1, 3))
    z, weights = np.polynomial.legendre.leggauss(4)
    close(found.theta.grid, np.arccos(z))
    for k, m in found.all_projections():
        rows = [np.sqrt(weights) * wigner_d(max(abs(k), abs(m)) + n, m, k, np.arccos(z)) for n in range(4)]
        close(found.transform((k, m)), orthonormalised(rows), 1e-11)


def test_a_large_k_keeps_its_digits():
    """Against Gram-Schmidt with 150 digits; the functions' own matrix is singular in double precision."""
    found = group("KLeg", 30, "all", (0, 40))
    z, weights = np.polynomial.legendre.leggauss(30)
    with localcontext(prec=150):
        x, rows = np.array([Decimal(value) for value in z]), []
        for n in range(30):
            row = np.array([Decimal(w).sqrt() for w in weights]) * (1 - x * x) ** 20 * x**n
            for earlier in rows:
                row = row - (row @ earlier) * earlier
            rows.append(row / (row @ row).sqrt())
    close(found.transform((40,)), np.array(rows, dtype=float), 1e-11)
