"""An operator as the engine sees it: its coordinates, and the one-mode operator bases that they refer to."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from opsvc.base import progress
from opsvc.base.notes import Notes, listing
from opsvc.engine.coordinates.chain import Chain
from opsvc.engine.coordinates.operator_basis import OperatorBasis, span
from opsvc.engine.coordinates.products import Products, by_use, from_coordinates, from_vectors
from opsvc.engine.coordinates.references import NoReference, Reference, references, weighted_metric
from opsvc.errors import OptionError
from opsvc.operators import sweeps
from opsvc.operators.matrices import Array, Matrix, as_array
from opsvc.operators.mode import Mode
from opsvc.operators.mpo import MPO, Operator
from opsvc.operators.sop import SOP, NaturalSOP


@dataclass(frozen=True, eq=False)
class Representation:
    """An operator as its coordinates `form` in the orthonormal `bases` of its modes.

    `factors[κ]` [factor, k] holds the coordinates of the source's factors, before they were scaled to norm 1.
    In a weighted norm, `references` holds each mode's reference states, and `uniform_modes` names those without.
    """

    modes: tuple[Mode, ...]
    form: Products | Chain
    bases: tuple[OperatorBasis, ...]
    factors: tuple[Matrix, ...] = ()
    references: list[Reference | NoReference] | None = None
    uniform_modes: tuple[str, ...] | None = None

    @property
    def products(self) -> Products:
        assert isinstance(self.form, Products)
        return self.form


def represent(operator: Operator, weight: float, notes: Notes) -> Representation:
    """In bases that are orthonormal in the paper's norm for a `weight` of 1, and else in the weighted norm."""
    if isinstance(operator, MPO):
        if weight != 1:
            raise OptionError(
                "--weight cannot apply to an MPO, which has no terms to take reference states from",
                hint="Give --weight when converting the .op.",
            )
        return _of_mpo(operator)
    unweighted = _of_sop(operator) if isinstance(operator, SOP) else _of_natural(operator)
    return unweighted if weight == 1 else _weighted(unweighted, references(operator, weight, by_state=True), notes)


def represent_with(operator: Operator, mode_references: Sequence[Reference | NoReference]) -> Representation:
    """In the weighted norm of these references, which an MPO can take too."""
    return _weighted(represent(operator, 1.0, Notes()), list(mode_references), Notes())


def _of_sop(sop: SOP) -> Representation:
    # Modes with the very same matrices share one orthonormalisation.
    spans: dict[tuple[int, ...], tuple[OperatorBasis, Matrix]] = {}
    bases, coordinates = [], []
    uses = sop.terms.uses([len(factors) for factors in sop.factors])
    for k in progress.track("Orthonormalising", range(len(uses)), len(uses)):
        order = by_use(uses[k])
        matrices = [sop.factors[k][f] for f in order]
        key = tuple(map(id, matrices))
        if key not in spans:
            spans[key] = span(matrices, sop.modes[k].size)
        basis, in_order_of_use = spans[key]
        bases.append(basis)
        coordinates.append(in_order_of_use[np.argsort(order)])
    identity = [np.eye(1, basis.rank)[0] for basis in bases]
    products = from_coordinates(coordinates, identity, sop.coefficients, sop.terms)
    return Representation(sop.modes, products, tuple(bases), tuple(coordinates))


def basis_with_identity(matrices: tuple[Matrix, ...], size: int) -> tuple[OperatorBasis, Array, Array]:
    """A basis that holds the matrices and the identity; their coordinates [matrix, k]; and the identity's [k]."""
    basis, coordinates = span([np.ones(size), *matrices], size)
    return basis, as_array(coordinates)[1:], as_array(coordinates)[0]


def _of_natural(natural: NaturalSOP) -> Representation:
    # The NSPOs are orthonormalised again, since a weighted result has them in another norm.
    spans = [basis_with_identity(nspos, mode.size) for nspos, mode in zip(natural.nspos, natural.modes)]
    vectors = [(in_nspos @ nspos, identity) for in_nspos, (_, nspos, identity) in zip(natural.coordinates, spans)]
    products, rotations = from_vectors(vectors, natural.coefficients, natural.terms)
    bases, factors = [], []
    for (basis, _, _), (coordinates, _), rotation in zip(spans, vectors, rotations):
        bases.append(basis if rotation is None else basis.rotated(rotation))
        factors.append(coordinates if rotation is None else coordinates @ rotation.conj().T)
    return Representation(natural.modes, products.plus(natural.shift), tuple(bases), tuple(factors))


def _of_mpo(mpo: MPO) -> Representation:
    sizes = [mode.size for mode in mpo.modes]
    bases, coordinates, identity = zip(*map(basis_with_identity, mpo.operators, sizes))
    cores = list(map(sweeps.transformed, mpo.cores, coordinates))
    return Representation(mpo.modes, Chain.of(cores, identity).plus(mpo.shift), bases)


def _weighted(
    unweighted: Representation, mode_references: list[Reference | NoReference], notes: Notes
) -> Representation:
    """In the weighted norm: with a mode's metric T, coordinates become c · T and the basis T⁻¹ · B."""
    metrics = [
        weighted_metric(basis, reference) if isinstance(reference, Reference) else None
        for basis, reference in zip(unweighted.bases, mode_references)
    ]
    # The identity has norm 1 under any weights; its rounding would otherwise add up over the modes.
    metrics = [None if metric is None else metric / abs(metric[0, 0]) for metric in metrics]
    by_name = {mode.name: reference for mode, reference in zip(unweighted.modes, mode_references)}
    _note_missing_weights(by_name, notes)
    return replace(
        unweighted,
        form=_mapped(unweighted.form, metrics),
        bases=tuple(
            basis if metric is None else basis.rotated(np.linalg.inv(metric))
            for basis, metric in zip(unweighted.bases, metrics)
        ),
        factors=tuple(
            factors if metric is None else factors @ metric for factors, metric in zip(unweighted.factors, metrics)
        ),
        references=mode_references,
        uniform_modes=tuple(name for name, reference in by_name.items() if isinstance(reference, NoReference)),
    )


def _mapped(form: Products | Chain, metrics: list[Array | None]) -> Products | Chain:
    if isinstance(form, Products):
        coordinates, identity = zip(*form.mapped(metrics))
        return from_coordinates(coordinates, identity, form.coefficients, form.terms, shift=form.shift)
    maps = [np.eye(core.shape[1]) if metric is None else metric for core, metric in zip(form.cores, metrics)]
    return Chain.of(
        list(map(sweeps.transformed, form.cores, maps)), list(map(np.matmul, form.identity, maps)), form.norm
    )


def _note_missing_weights(by_name: dict[str, Reference | NoReference], notes: Notes) -> None:
    for reason in NoReference:
        names = [name for name, reference in by_name.items() if reference is reason]
        if names and reason is not NoReference.ELECTRONIC:
            notes.add(f"no weights on {listing(names)}, as {reason.value}: all grid points count alike there")
    names = [
        name for name, reference in by_name.items() if isinstance(reference, Reference) and reference.misses_a_state
    ]
    if names:
        notes.add(
            f"on {listing(names)} the weights cover the electronic states that have a well, and give up "
            "the motion on those that have none"
        )
