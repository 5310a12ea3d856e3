"""Normal modes from a Cartesian Hessian, with the signs that a program's force constants have.

The sign of an eigenvector is arbitrary, but those of the Coriolis terms and of the dipole depend on it. The programs
print how each mode changes the inertia tensor, and Gaussian also prints ζ. Those tell their signs.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import permutations, product
from typing import NamedTuple

import numpy as np

from opsvc.base.notes import WAVENUMBERS, listing
from opsvc.base.text.source import Place
from opsvc.formats.polynomials.degeneracy import equal_frequencies
from opsvc.formats.polynomials.polynomial import Polynomial
from opsvc.mctdh.syntax.units import UNITS
from opsvc.operators.matrices import Array

_AMU, _ANGSTROM = UNITS["amu"].to_atomic(1), UNITS["angst"].to_atomic(1)
_AGREES, _TELLS_A_SIGN = 0.005, 0.02  # for ζ, and for a derivative of the inertia tensor in amu^½·Å
_NOISE_CM = 0.1  # in a coefficient that symmetry forbids
_MAY_MIX_CM = 1.0  # between two frequencies


@dataclass(frozen=True)
class Molecule:
    """Masses in amu, places in Å, and the Hessian in atomic units. It is not linear."""

    masses: Array
    places: Array
    hessian: Array

    IMPLAUSIBLE = "these masses, positions or force constants are not those of a molecule"

    @property
    def is_plausible(self) -> bool:
        sizes = [np.abs(values).max() for values in (self.masses, self.places, self.hessian)]
        return bool(self.masses.min() > 1e-3 and max(sizes) < 1e9)

    @cached_property
    def positions(self) -> Array:
        """From the centre of mass."""
        return np.asarray(self.places - np.average(self.places, axis=0, weights=self.masses))

    @cached_property
    def inertia(self) -> tuple[Array, Array]:
        """The moments, rising, and their axes as columns."""
        spread = (self.masses[:, None] * self.positions).T @ self.positions
        return np.linalg.eigh(np.trace(spread) * np.eye(3) - spread)

    @property
    def rotational_constants(self) -> Array:
        """In hartree, about the axes of `inertia`."""
        return np.asarray(1 / (2 * self.inertia[0] * _AMU * _ANGSTROM**2))

    @cached_property
    def roots(self) -> Array:
        """Of each Cartesian coordinate's mass, in atomic units."""
        return np.repeat(np.sqrt(_AMU * self.masses), 3)

    @property
    def turns(self) -> list[Array]:
        """How the atoms move in a turn about each axis of inertia."""
        return [np.cross(axis, self.positions) for axis in self.inertia[1].T]

    @cached_property
    def motions(self) -> Array:
        """Orthonormal, mass-weighted columns: three turns, three shifts, and then a basis of the vibrations."""
        shifts = [np.tile(axis, len(self.masses)) for axis in np.eye(3)]
        rigid = np.transpose([*(turn.ravel() for turn in self.turns), *shifts])
        return np.linalg.qr(rigid * self.roots[:, None], mode="complete")[0]

    def stiffness(self, motions: Array) -> Array:
        """The mass-weighted Hessian among these columns."""
        weighted = (self.hessian + self.hessian.T) / 2 / np.outer(self.roots, self.roots)
        return np.asarray(motions.T @ weighted @ motions)

    def normal_modes(self) -> tuple[Array, Array]:
        """The squared frequencies, rising, and the mass-weighted vectors as [mode, atom, axis]."""
        squares, vectors = np.linalg.eigh(self.stiffness(self.motions[:, 6:]))
        return squares, (self.motions[:, 6:] @ vectors).T.reshape(len(squares), -1, 3)

    def inertia_derivatives(self, vectors: Array) -> Array:
        """[mode, axis, axis], in amu^½·Å."""
        half = np.einsum("a,ax,kay->kxy", np.sqrt(self.masses), self.positions, vectors)
        return np.asarray(2 * np.einsum("kxx,yz->kyz", half, np.eye(3)) - half - half.transpose(0, 2, 1))

    def principal_frames(self) -> Iterator[Array]:
        """The axes of inertia as rows, in each order and direction that is right-handed."""
        for order, directions in product(permutations(range(3)), product((1, -1), repeat=3)):
            frame = (self.inertia[1][:, order] * directions).T
            if np.linalg.det(frame) > 0:
                yield frame


def zetas_of(vectors: Array) -> Array:
    """The Coriolis constants, as [axis, mode, mode]."""
    products = np.array([vectors[:, :, axis - 2] @ vectors[:, :, axis - 1].T for axis in range(3)])
    return np.asarray(products - products.transpose(0, 2, 1))


class PrintedModes(NamedTuple):
    """What a program prints of its normal modes, and where. Both arrays are in one of the `frames`."""

    place: Place
    frames: Iterable[Array]
    inertia_derivatives: Array
    zetas: Array | None = None


def _spread_signs(anchors: Array, links: Array) -> tuple[Array, list[Array]]:
    """Signs from evidence on single modes and on pairs, and the sets of modes whose common sign is left open."""
    signs, open_sets = np.zeros(len(anchors)), []
    for first in np.argsort(-np.abs(anchors)):
        if signs[first]:
            continue
        signs[first], reached = -1 if anchors[first] < 0 else 1, [first]
        for mode in reached:
            others = np.flatnonzero((np.abs(links[mode]) > _TELLS_A_SIGN**2) & (signs == 0))
            signs[others] = signs[mode] * np.sign(links[mode, others])
            reached.extend(others)
        if abs(anchors[first]) <= _TELLS_A_SIGN**2:
            open_sets.append(np.array(reached))
    return signs, open_sets


def _is_symmetry(field: Polynomial, flipped: Array) -> bool:
    """Whether q → −q on these modes, from 0, leaves the force field alone."""
    modes = set((flipped + 1).tolist())
    return not any(
        abs(value) * WAVENUMBERS > _NOISE_CM and sum(abs(index) in modes for index in monomial) % 2
        for (monomial, _), value in field.coefficients.items()
    )


def with_printed_signs(molecule: Molecule, vectors: Array, printed: PrintedModes, field: Polynomial) -> Array:
    """`vectors`, which are in the order of the `field`'s modes, with its signs.

    A sign may stay open only where both choices give the same force field, and so the same physics.
    """
    derivatives, zetas = molecule.inertia_derivatives(vectors), zetas_of(vectors)
    solutions, open_sets = [], []
    for frame in printed.frames:
        turned = frame @ derivatives @ frame.T
        turned_zetas = np.tensordot(frame, zetas, 1)
        links = np.zeros(zetas.shape[1:]) if printed.zetas is None else (turned_zetas * printed.zetas).sum(axis=0)
        signs, left_open = _spread_signs((turned * printed.inertia_derivatives).sum(axis=(1, 2)), links)
        misfit = np.abs(signs[:, None, None] * turned - printed.inertia_derivatives).max()
        if printed.zetas is not None:
            misfit = max(misfit, np.abs(np.outer(signs, signs) * turned_zetas - printed.zetas).max())
        if misfit < _AGREES:
            solutions.append(signs)
            open_sets += left_open
    if not solutions:
        raise printed.place.error(
            "the normal modes of the Hessian do not give these derivatives of the inertia tensor, so their signs and "
            "order cannot be matched to the force constants"
        )
    frequencies = dict(enumerate(frequency * WAVENUMBERS for frequency in field.frequencies()))
    may_mix = [mode for modes in equal_frequencies(frequencies, _MAY_MIX_CM) for mode in modes]
    for modes in open_sets + [np.flatnonzero(signs != solutions[0]) for signs in solutions[1:]]:
        if not _is_symmetry(field, modes) or (len(modes) == 1 and modes[0] in may_mix):
            names = listing([field.names[mode] for mode in sorted(modes)])
            raise printed.place.error(f"the file does not tell the sign that its force constants give to {names}")
    return np.asarray(solutions[0][:, None, None] * vectors)
