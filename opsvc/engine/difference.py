"""How two operators on the same modes differ: by how much, by what constant, and on which sets of modes.

In orthonormal bases whose first operator is the identity, D = B − A is a tensor, and each of its entries acts on
one set of modes. The sets are orthogonal, so their squared norms add up to ‖D‖². A and B cancel in those
coordinates before anything is squared, which resolves about 1e-14 of their norms.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from opsvc.base.notes import Notes
from opsvc.engine.coordinates.chain import Chain
from opsvc.engine.coordinates.products import Products, ZeroOperatorError
from opsvc.engine.coordinates.representation import basis_with_identity, represent
from opsvc.engine.mpo.builder import chain_from_products
from opsvc.engine.srdm import overlaps
from opsvc.engine.srdm.expansion import expand, extent
from opsvc.errors import LimitError
from opsvc.operators import sweeps
from opsvc.operators.builder import FactorTable
from opsvc.operators.keys import symbol_keys
from opsvc.operators.matrices import Array, triangle
from opsvc.operators.mpo import MPO, Operator
from opsvc.operators.sop import SOP, NaturalSOP
from opsvc.operators.terms import Terms

ROUNDING = 1e-13  # of the operators' own rms: a smaller difference has no place worth naming
_MOST_SETS = 10
_SETS_FOLLOWED = 32  # along a chain; a set that is left behind holds less than each of those
_LEAST_SHARE = 1e-4
_AFFORDABLE_SECONDS = 3.0  # for the sparse tensor, before a chain is tried instead
_SCHMIDT_ROUNDING = 1e-15

ModeSets = list[tuple[tuple[int, ...], float]]


@dataclass(frozen=True)
class Difference:
    """Of D = B − A. `rms` is ‖D‖/√dim, and `first_rms` the same for A.

    `mode_sets` holds the sets of modes, by position, with the largest shares of the squared norm of D − `constant`.
    """

    rms: float
    first_rms: float
    constant: complex
    mode_sets: ModeSets

    @property
    def distance(self) -> float:
        """‖D‖/‖A‖."""
        return self.rms / self.first_rms if self.first_rms else math.inf if self.rms else 0.0


def difference(first: Operator, second: Operator) -> Difference:
    """Both have modes of the same sizes, in the same order."""
    first_rms = _rms(first)
    try:
        if isinstance(first, MPO) or isinstance(second, MPO):
            constant, rest, squares = _parts_of_chain(_chain_difference(first, second))
        else:
            constant, rest, squares = _parts_of_products(represent(_subtract(second, first), 1.0, Notes()).products)
    except ZeroOperatorError:
        return Difference(0.0, first_rms, 0.0, [])
    largest = sorted(squares, key=lambda entry: -entry[1])[:_MOST_SETS] if rest > ROUNDING * first_rms else []
    mode_sets = [(modes, share) for modes, share in largest if share >= _LEAST_SHARE]
    return Difference(math.hypot(abs(constant), rest), first_rms, constant, mode_sets)


def _rms(operator: Operator) -> float:
    try:
        form = represent(operator, 1.0, Notes()).form
    except ZeroOperatorError:
        return 0.0
    return form.norm if isinstance(form, Chain) else overlaps.norm(form)


def _subtract(minuend: SOP | NaturalSOP, subtrahend: SOP | NaturalSOP) -> SOP:
    """With the factors of both, each once, so that equal terms cancel exactly."""
    sops = [sop.to_sop() if isinstance(sop, NaturalSOP) else sop for sop in (minuend, subtrahend)]
    table, terms = FactorTable(mode.size for mode in minuend.modes), []
    for sop in sops:
        numbers = [np.array([table.add(k, matrix)[0] for matrix in matrices]) for k, matrices in enumerate(sop.factors)]
        terms.append(Terms.from_triples(len(sop.terms), sop.terms.rows, sop.terms.modes, sop.terms.spread(numbers)))
    coefficients = np.r_[sops[0].coefficients, -sops[1].coefficients]
    coefficients, merged = Terms.joined(terms).merged(list(map(len, table.factors)), coefficients)
    if not len(merged):
        raise ZeroOperatorError("all terms cancel")
    return SOP(minuend.modes, table.factor_tuples(), coefficients, merged)


def _parts_of_products(products: Products) -> tuple[complex, float, ModeSets]:
    """The constant, the rms of the rest, and sets of modes with their shares of its square."""
    cost = extent(products).cost
    if cost.seconds > _AFFORDABLE_SECONDS or not cost.fits():
        try:
            return _parts_of_chain(chain_from_products(products)[0])
        except LimitError:
            cost.check("the difference of these operators", "Compress both first, or use fewer terms.")
    tensor = expand(products)
    modes = np.searchsorted(tensor.starts, tensor.symbols[1:], side="right")  # from 1, and 0 for no mode
    members, group = symbol_keys(len(tensor.starts)).sums(modes).groups()
    squares = np.bincount(group, np.abs(tensor.values[1:]) ** 2)
    largest = np.argsort(-squares, kind="stable")[:_MOST_SETS]
    sets = [tuple(sorted(int(mode) - 1 for mode in modes[members[index]] if mode)) for index in largest]
    total = float(squares.sum())
    shares = (squares[largest] / (total or 1.0)).tolist()
    return complex(tensor.values[0]) * products.scale, math.sqrt(total) * products.scale, list(zip(sets, shares))


def _as_mpo(operator: Operator) -> MPO:
    if isinstance(operator, MPO):
        return operator
    representation = represent(operator, 1.0, Notes())
    chain = chain_from_products(representation.products, _SCHMIDT_ROUNDING)[0]
    operators = tuple(basis.operators() for basis in representation.bases)
    return MPO(operator.modes, operators, (chain.cores[0] * chain.norm, *chain.cores[1:]))


def _chain_difference(first: Operator, second: Operator) -> Chain:
    a, b = _as_mpo(first), _as_mpo(second)
    cores_of_a, cores_of_b, identity = [], [], []
    for k, mode in enumerate(a.modes):
        _, coordinates, one = basis_with_identity((*a.operators[k], *b.operators[k]), mode.size)
        cores_of_a.append(sweeps.transformed(a.cores[k], coordinates[: len(a.operators[k])]))
        cores_of_b.append(sweeps.transformed(b.cores[k], coordinates[len(a.operators[k]) :]))
        identity.append(one)
    cores = sweeps.added(cores_of_b, [-cores_of_a[0], *cores_of_a[1:]])
    if shift := b.shift - a.shift:
        ones: Sequence[Array] = [one.reshape(1, -1, 1) for one in identity]
        cores = sweeps.added(cores, [shift * ones[0], *ones[1:]])
    return Chain.of(cores, identity)


def _parts_of_chain(chain: Chain) -> tuple[complex, float, ModeSets]:
    """The same for a chain. Sets grow mode by mode, and only the heaviest are followed.

    With the cores to the right orthonormal, the squared norm of a set's `carry` [any, bond] is the weight of all the
    sets that begin like it. The empty set is always followed, and all that leaves it adds up to the rest.
    """
    constant, rest = np.ones((1, 1)), 0.0
    followed: list[tuple[tuple[int, ...], Array]] = []
    for mode, core in enumerate(chain.cores):
        grown = [(modes, carry @ core[:, 0]) for modes, carry in followed]
        if core.shape[1] > 1:
            for modes, carry in [((), constant), *followed]:
                acting = triangle(np.tensordot(carry, core[:, 1:], 1).reshape(-1, core.shape[2]))
                grown.append(((*modes, mode), acting))
                rest += 0.0 if modes else float(np.linalg.norm(acting)) ** 2
        constant = constant @ core[:, 0]
        followed = sorted(grown, key=lambda entry: -np.linalg.norm(entry[1]))[:_SETS_FOLLOWED]
    shares = [(modes, float(np.linalg.norm(carry)) ** 2 / (rest or 1.0)) for modes, carry in followed]
    return complex(constant[0, 0]) * chain.norm, math.sqrt(rest) * chain.norm, shares


def rms_of_small_terms(sop: SOP, cutoff: float) -> float:
    """A bound on the rms of any choice among the products whose summed coefficients are at most `cutoff`."""
    merged = sop._merged()
    small = np.flatnonzero(np.abs(merged.coefficients) <= cutoff)
    if not len(small):
        return 0.0
    terms = replace(merged, coefficients=merged.coefficients[small], terms=merged.terms.take(small))
    return float(np.abs(represent(terms, 1.0, Notes()).products.coefficients).sum())
