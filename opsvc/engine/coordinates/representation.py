"""An operator as the engine sees it: its coordinates, and the frames that they refer to."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from opsvc import progress
from opsvc.engine.coordinates.chain import Chain
from opsvc.engine.coordinates.operator_basis import OperatorBasis, span
from opsvc.engine.coordinates.products import Products, by_use, from_coordinates, from_vectors
from opsvc.engine.coordinates.references import NoReference, Reference, references, weighted_metric
from opsvc.errors import OptionError
from opsvc.notes import Notes, listing
from opsvc.operators import sweeps
from opsvc.operators.matrices import Array, Matrix, as_array
from opsvc.operators.mode import Mode
from opsvc.operators.mpo import MPO, Operator
from opsvc.operators.sop import SOP, NaturalSOP


@dataclass(frozen=True, eq=False)
class Representation:
    """`factors` holds the coordinates of the source's own factors, at their own size.

    `found` holds the references where a weighted norm needed them, and `uniform` names the modes without.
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
    if isinstance(operator, MPO):
        if weight != 1:
            raise OptionError(
                "--weight cannot apply to an MPO, which has no terms to take reference states from",
                hint="Give --weight when converting the .op.",
            )
        return _of_mpo(operator)
    plain = _of_sop(operator) if isinstance(operator, SOP) else _of_natural(operator)
    return plain if weight == 1 else _weighted(plain, references(operator, weight, by_state=True), notes)


def _of_sop(sop: SOP) -> Representation:
    shared: dict[tuple[int, ...], tuple[OperatorBasis, Matrix]] = {}
    frames, coordinates = [], []
    uses = sop.terms.uses([len(own) for own in sop.factors])
    for k in progress.track("Orthonormalising", range(len(uses)), len(uses)):
        order = by_use(uses[k])
        matrices = [sop.factors[k][f] for f in order]
        key = tuple(map(id, matrices))
        if key not in shared:
            shared[key] = span(matrices, sop.modes[k].size)
        frames.append(shared[key][0])
        coordinates.append(shared[key][1][np.argsort(order)])
    identity = [np.eye(1, frame.rank)[0] for frame in frames]
    products = from_coordinates(coordinates, identity, sop.coefficients, sop.terms)
    return Representation(sop.modes, products, tuple(frames), tuple(coordinates))


def basis_with_identity(matrices: tuple[Matrix, ...], size: int) -> tuple[OperatorBasis, Array, Array]:
    """A frame for the matrices and the identity, with the coordinates of both."""
    frame, coordinates = span([np.ones(size), *matrices], size)
    return frame, as_array(coordinates)[1:], as_array(coordinates)[0]


def _of_natural(natural: NaturalSOP) -> Representation:
    # The NSPOs are orthonormalised again, since a weighted result has them in another norm.
    spans = [basis_with_identity(nspos, mode.size) for nspos, mode in zip(natural.nspos, natural.modes)]
    vectors = [(own @ nspos, one) for own, (_, nspos, one) in zip(natural.coordinates, spans)]
    products, bases = from_vectors(vectors, natural.coefficients, natural.terms)
    frames = tuple(frame if basis is None else frame.rotated(basis) for (frame, _, _), basis in zip(spans, bases))
    factors = tuple(own if basis is None else own @ basis.conj().T for (own, _), basis in zip(vectors, bases))
    return Representation(natural.modes, products.plus(natural.shift), frames, factors)


def _of_mpo(mpo: MPO) -> Representation:
    frames, coordinates, identity = zip(
        *(basis_with_identity(own, mode.size) for own, mode in zip(mpo.operators, mpo.modes))
    )
    cores = [sweeps.transformed(core, own) for core, own in zip(mpo.cores, coordinates)]
    return Representation(mpo.modes, Chain.of(cores, identity).plus(mpo.shift), frames)


def _weighted(plain: Representation, found: list[Reference | NoReference], notes: Notes) -> Representation:
    products = plain.products
    metrics = [weighted_metric(f, r) if isinstance(r, Reference) else None for f, r in zip(plain.bases, found)]
    for reason in NoReference:
        names = [mode.name for mode, reference in zip(plain.modes, found) if reference is reason]
        if names and reason is not NoReference.ELECTRONIC:
            notes.add(f"no weights on {listing(names)}, as {reason.value}: the paper's norm is kept there")
    if names := [m.name for m, r in zip(plain.modes, found) if isinstance(r, Reference) and r.misses_a_state]:
        notes.add(
            f"on {listing(names)} the weights cover the electronic states that have a well, and give up "
            "the motion on those that have none"
        )
    coordinates, identity = zip(*products.mapped(metrics))
    return replace(
        plain,
        form=from_coordinates(coordinates, identity, products.coefficients, products.terms, products.shift),
        bases=tuple(f if t is None else f.rotated(np.linalg.inv(t)) for f, t in zip(plain.bases, metrics)),
        factors=tuple(own if t is None else own @ t for own, t in zip(plain.factors, metrics)),
        references=found,
        uniform_modes=tuple(mode.name for mode, own in zip(plain.modes, found) if isinstance(own, NoReference)),
    )
