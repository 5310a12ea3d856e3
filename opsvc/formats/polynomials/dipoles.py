"""A force field's dipole, to first order in the normal coordinates, as the operators DMX, DMY and DMZ."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from opsvc.base.notes import Notes
from opsvc.errors import InputError
from opsvc.formats.format import Input
from opsvc.formats.polynomials.molecule import Molecule
from opsvc.formats.polynomials.polynomial import Polynomial
from opsvc.operators.matrices import Array

NAMES = ("DMX", "DMY", "DMZ")
_NOISE = 1e-6  # in atomic units


class Dipole(NamedTuple):
    """In atomic units: `permanent` is [axis], and `slopes`, the derivatives with respect to q, is [mode, axis]."""

    permanent: Array
    slopes: Array
    line: int
    remark: str

    def components(self, field: Polynomial) -> dict[str, Polynomial]:
        """Those that are not zero, on the field's modes."""
        components = {}
        for name, values in zip(NAMES, np.vstack([self.permanent, self.slopes]).T):
            component = replace(field, coefficients={}, lines={})
            for mode in np.flatnonzero(np.abs(values) > _NOISE).tolist():
                component.add(float(values[mode]), [mode] if mode else [], self.line)
            if component.coefficients:
                components[name] = component
        return components


def slopes_of(cartesian: Array, molecule: Molecule, vectors: Array, field: Polynomial) -> Array:
    """From the derivatives with respect to the Cartesian coordinates, as [coordinate, axis]."""
    steps = vectors.reshape(len(vectors), -1) / molecule.roots / np.sqrt(field.frequencies())[:, None]
    return np.asarray(steps @ cartesian)


def chosen_dipole(field: Polynomial, read: Callable[[], Dipole], given: Input, notes: Notes) -> Polynomial | None:
    """The component that --operator names, or None for the Hamiltonian. Lists those that can be read in `field`."""
    name = given.options.operator or "system"
    if name not in NAMES:
        with suppress(InputError):
            field.operators = ("system", *read().components(field))
        field.check_holds(name)
        return None
    dipole = read()
    components = dipole.components(field)
    if name not in components:
        raise InputError(f"{name} is zero, to first order in the coordinates")
    notes.add(f"the dipole is linear in the coordinates, and in atomic units. {dipole.remark}")
    if given.options.coriolis:
        notes.add("--coriolis changes only the Hamiltonian, and not a dipole")
    return replace(components[name], operators=("system", *components))
