"""A tree operator and a start for Renormalizer.

Its builder takes real terms only. So the root gets a mode of two states that marks the real and the imaginary terms,
and that mode is then summed with the weights 1 and i.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cache, partial
from itertools import count, product
from typing import Any

import numpy as np

from opsvc.formats.bridges import imported
from opsvc.operators.matrices import Array, dense
from opsvc.operators.results import NestedNames
from opsvc.operators.sop import SOP

_PART = ("root", 0)  # the label of that mode; no name of a mode is a tuple
_TRACE = 1e-11
_MARKS = {"real": np.diag([1.0, 0.0]), "imaginary": np.diag([0.0, 1.0])}


@cache
def _basis_class() -> Any:
    class GridBasis(imported("renormalizer.model.basis").BasisSet):  # type: ignore[misc]
        """A mode on opsvc's grid, whose operators are looked up by their symbol."""

        def __init__(self, label: object, size: int, matrices: Mapping[str, Array]) -> None:
            super().__init__(label, size, [0] * size)
            self.matrices = {"I": np.eye(size), **matrices}

        def op_mat(self, op: Any) -> Array:
            symbol, factor = (op, 1.0) if isinstance(op, str) else (op.symbol, op.factor)
            return np.asarray(self.matrices[symbol] * factor)

        def copy(self, new_dof: object) -> Any:
            return GridBasis(new_dof, self.nbas, self.matrices)

    return GridBasis


@contextmanager
def _with_numpy_product() -> Iterator[None]:
    """Renormalizer 0.0.11 builds operators with an alias that numpy 2 has dropped."""
    if "product" in vars(np):
        yield
        return
    vars(np)["product"] = np.prod
    try:
        yield
    finally:
        del vars(np)["product"]


def _real_matrices(sop: SOP) -> list[dict[str, Array]]:
    """The parts that are not zero of each mode's factors: f3 is the real part of factor 3, and g3 the imaginary."""
    return [
        {
            f"{letter}{index}": part
            for index, matrix in enumerate(map(dense, factors))
            for letter, part in (("f", matrix.real), ("g", matrix.imag))
            if part.any()
        }
        for factors in sop.factors
    ]


def _real_terms(sop: SOP, matrices: list[dict[str, Array]]) -> Iterator[tuple[str, list[object], float]]:
    for term, coefficient in enumerate(sop.coefficients.tolist()):
        factors = list(sop.terms[term])
        labels: list[object] = [_PART, *(sop.modes[mode].name for mode, _ in factors)]
        parts = ([s for s in (f"f{index}", f"g{index}") if s in matrices[mode]] for mode, index in factors)
        for symbols in product(*parts):
            weight = coefficient * (1, 1j, -1, -1j)[sum(symbol[0] == "g" for symbol in symbols) % 4]
            for mark, value in zip(_MARKS, (weight.real, weight.imag)):
                if value:
                    yield " ".join([mark, *symbols]), labels, float(value)


def _basis_tree(tree: NestedNames, bases: Mapping[str, Any], at_root: Any) -> Any:
    tn, dummy, numbers = imported("renormalizer.tn"), imported("renormalizer").BasisDummy, count()

    def node(branch: NestedNames, own: Any = None) -> Any:
        if isinstance(branch, str):
            return tn.TreeNodeBasis([bases[branch]])
        fork = tn.TreeNodeBasis([own or dummy(("fork", next(numbers)))])
        fork.add_child([node(child) for child in branch])
        return fork

    return tn.BasisTree(node(tree, at_root))


def _operator(sop: SOP, tree: NestedNames) -> Any:
    renormalizer, tn, matrices = imported("renormalizer"), imported("renormalizer.tn"), _real_matrices(sop)
    bases = {mode.name: _basis_class()(mode.name, mode.size, of_mode) for mode, of_mode in zip(sop.modes, matrices)}
    with _with_numpy_product():
        terms = [renormalizer.Op(*term) for term in _real_terms(sop, matrices)]
        root = tn.TTNO(_basis_tree(tree, bases, _basis_class()(_PART, 2, _MARKS)), terms).root
    real, imaginary = root.tensor[..., :1, :1, :], root.tensor[..., 1:, 1:, :]
    root.tensor = real + 1j * imaginary if imaginary.any() else real.copy()
    return tn.TTNO(_basis_tree(tree, bases, None), [], root=root)


def _product_state(basis: Any, vectors: Mapping[str, Array]) -> Any:
    tn = imported("renormalizer.tn")

    def node(of_basis: Any) -> Any:
        own = vectors.get(of_basis.basis_sets[0].dof, np.ones(1)).astype(complex)
        made = tn.TreeNodeTensor(own.reshape(*[1] * len(of_basis.children), -1, 1), np.zeros((1, 1), dtype=int))
        made.add_child([node(child) for child in of_basis.children])
        return made

    return tn.TTNS(basis, root=node(basis.root))


def _pad(node: Any, most: int, whole: int) -> int:
    """Makes each bond as large as `most`, the node's other axes and the `whole` space allow. Gives the space below."""
    own = node.tensor.shape[-2]
    below = own * math.prod(_pad(child, most, whole) for child in node.children)
    axes = [*(child.tensor.shape[-1] for child in node.children), own]
    shape = *axes, max(min(most, math.prod(axes), whole // below), node.tensor.shape[-1])
    node.tensor = np.pad(node.tensor, [(0, new - old) for old, new in zip(node.tensor.shape, shape)])
    node.qn = np.zeros((shape[-1], 1), dtype=int)
    return int(below)


def _padded_start(operator: Any, vectors: Mapping[str, Array], most: int) -> Any:
    """A trace of the operator's image gives the padding its first directions. Zeros alone may stay empty."""
    settings, plain = imported("renormalizer.utils"), _product_state(operator.basis, vectors)
    image = operator.apply(plain)
    start = plain.add(image.scale(_TRACE / (abs(overlap(image, image)) ** 0.5 or 1)))
    start.evolve_config = settings.EvolveConfig(settings.EvolveMethod.tdvp_ps)
    start.compress_config = settings.CompressConfig(settings.CompressCriteria.fixed, max_bonddim=most)
    start.canonicalise()
    if start.root.children:
        start.compress()
    _pad(start.root, most, math.prod(map(len, vectors.values())))
    start.canonicalise()
    return start


def overlap(bra: Any, ket: Any) -> complex:
    """⟨bra|ket⟩ of two states on one tree, which Renormalizer's own do not offer."""

    def below(first: Any, second: Any) -> Array:
        tensor = second.tensor
        for axis, children in enumerate(zip(first.children, second.children)):
            tensor = np.moveaxis(np.tensordot(below(*children), tensor, (1, axis)), 0, axis)
        return np.asarray(first.tensor.reshape(-1, first.shape[-1]).conj().T @ tensor.reshape(-1, second.shape[-1]))

    return complex(np.conj(bra.coeff) * ket.coeff * below(bra.root, ket.root)[0, 0])


def operator_and_start(sop: SOP, tree: NestedNames, vectors: Mapping[str, Array], bond: int) -> tuple[Any, Any]:
    operator = _operator(sop, tree)
    start = _padded_start(operator, vectors, bond)
    start.overlap = partial(overlap, start)
    return operator, start
