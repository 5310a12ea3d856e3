"""What a Gaussian log holds beside its force field: the Coriolis constants, and the dipole in its archive entry."""

from __future__ import annotations

import re
from itertools import permutations

import numpy as np

from opsvc.base.notes import WAVENUMBERS
from opsvc.base.text.source import Place, Source
from opsvc.formats.polynomials.coriolis import Coriolis
from opsvc.formats.polynomials.dipoles import Dipole, slopes_of
from opsvc.formats.polynomials.molecule import Molecule, PrintedModes, with_printed_signs
from opsvc.formats.polynomials.polynomial import Polynomial
from opsvc.mctdh.syntax.grammar import number
from opsvc.operators.matrices import Array

_REAL = r"-?\d{1,9}\.\d{0,20}(?:[DE]\+0\d|[DE]-\d\d)?"
_WHOLE_LOG = "Give the whole log of the job."
_X_AGREES_CM, _X_AGREES = 0.002, 2e-4  # ζ has five decimals
_SAME_CONSTANT = 1e-3
_SAME_FREQUENCY_CM = 0.1  # the masses have five decimals


class MoleculeReader:
    """`field` is the log's force field. What is missing, or does not fit that, is an InputError."""

    def __init__(self, source: Source, field: Polynomial, *, is_linear: bool) -> None:
        self._source, self._field, self._is_linear = source, field, is_linear
        self._modes = {name.removeprefix("Q"): mode for mode, name in enumerate(field.names)}
        self._frequencies = np.array(field.frequencies())

    def _find(self, pattern: str, what: str) -> tuple[re.Match[str], Place]:
        """The last match, as an optimisation or a harmonic job may come first."""
        if not (matches := list(re.finditer(pattern, self._source.text))):
            raise self._source.last_place().error(f"the log lacks {what}", _WHOLE_LOG)
        return matches[-1], self._source.place_at(matches[-1].start())

    def _check_shape(self, what: str) -> None:
        if self._is_linear or not all(label.isdecimal() for label in self._modes):
            kind = "a linear molecule" if self._is_linear else "a molecule with degenerate modes"
            _, place = self._find("QUADRATIC FORCE CONSTANTS", "its frequencies")
            raise place.error(f"{what} of {kind} cannot be read: how Gaussian orients its modes is not confirmed")

    def _zetas(self) -> tuple[Array, Place]:
        """A row has the sign of ζ_ij with w_i > w_j, whichever mode it names first.

        Gaussian sorts the modes by symmetry after it has taken the triangle of this antisymmetric matrix.
        """
        table, place = self._find(
            r"CORIOLIS COUPLINGS.*\n((?:(?!.*(?:larger than|FORCE CONSTANTS)).*\n)*+)(.*larger than.*)",
            "the table CORIOLIS COUPLINGS, with the line that counts them",
        )
        rows = re.findall(r"(?m)^ *([xyz]) +(\d+) +(\d+) +(-?[01]\.\d+) *$", table[1])
        stated = re.match(r" *(\d{1,9}) ", table[2]) or re.search(r": *(\d{1,9}) ", table[2])
        zetas = np.zeros((3, len(self._modes), len(self._modes)))
        for axis, first, second, value in rows:
            if first in self._modes and second in self._modes:
                lower, higher = sorted((self._modes[first], self._modes[second]), key=self._frequencies.__getitem__)
                zetas["xyz".index(axis), [higher, lower], [lower, higher]] = float(value), -float(value)
        if not stated or not np.count_nonzero(zetas) == 2 * len(rows) == 2 * int(stated[1]):
            raise place.error("the rows of this table are not as many different couplings as it counts", _WHOLE_LOG)
        return zetas, place

    def _x_matrix(self) -> tuple[Array, Place]:
        """The lower triangle, in cm⁻¹. It is printed five columns at a time."""
        table, place = self._find(
            r"Coriolis contributions to X Matrix \(in cm\^-1\).*\n *-+ *\n((?: *\d.*\n)+)",
            "'Coriolis contributions to X Matrix', which tells the axis of each rotational constant",
        )
        matrix = np.triu(np.full((len(self._modes),) * 2, np.nan)).T
        columns: list[str] = []
        for words in map(str.split, table[1].splitlines()):
            if all(word in self._modes for word in words):
                columns = words
            elif words[0] in self._modes and all(re.fullmatch(_REAL, word) for word in words[1:]):
                for column, word in zip(columns, words[1:]):
                    matrix[self._modes[words[0]], self._modes[column]] = number(word)
        return matrix, place

    def printed_coriolis(self) -> Coriolis:
        """Which constant goes with which axis of ζ is told by the X matrix, as the log's headers may name others."""
        self._check_shape("the Coriolis terms")
        zetas, place = self._zetas()
        printed_constants, _ = self._find(
            r"Rotational Constants \(in cm\^-1\).*\n(?:.*\n){1,3}?"
            + "".join(rf" *{axis}e= *(\d{{1,9}}\.\d+) .*\n" for axis in "ABC"),
            "the equilibrium rotational constants Ae, Be and Ce in cm^-1",
        )
        printed, x_place = self._x_matrix()
        fitting = []
        for constants in permutations(map(float, printed_constants.groups())):
            coriolis = Coriolis(np.array(constants) / WAVENUMBERS, zetas, self._frequencies, place.line)
            misfit = np.abs(np.tril(coriolis.x_matrix()) * WAVENUMBERS - printed)
            if (misfit <= _X_AGREES_CM + _X_AGREES * np.abs(printed)).all():
                fitting.append((float(misfit.max()), coriolis))
        if not fitting:
            raise x_place.error("the Coriolis couplings and the rotational constants do not give this matrix")
        best, used = min(fitting, key=lambda fit: fit[0])[1], zetas.any(axis=(1, 2))
        if not all(np.allclose(other.constants[used], best.constants[used], _SAME_CONSTANT, 0) for _, other in fitting):
            raise x_place.error("this matrix does not tell the axis of each rotational constant")
        return best

    def _inertia_derivatives(self) -> tuple[Array, Place]:
        table, place = self._find(
            r"Ixx +Ixy +Iyy +Ixz +Iyz +Izz *\n((?: *Q\(.*\n)+)",
            "the derivatives of the inertia moments, which tell the signs of its normal modes",
        )
        rows = dict(re.findall(r"(?m)^ *Q\( *(\d+)\)((?: +-?\d{1,9}\.\d+){6}) *$", table[1]))
        if set(rows) != set(self._modes):
            raise place.error("this table does not have one row for each mode", _WHOLE_LOG)
        values = np.array([list(map(float, rows[label].split())) for label in self._modes])
        return values[:, [[0, 1, 3], [1, 2, 4], [3, 4, 5]]], place

    def _archive(self) -> tuple[Molecule, Array, Array, Place]:
        """The molecule, its dipole, and the dipole's Cartesian derivatives."""
        entry, place = self._find(
            r"(?m)^ 1([\\|])1\1.*\n(?: (?!1[\\|]1[\\|]).+\n)*",
            "the archive entry at its end, which holds the Hessian and the dipole",
        )
        text = re.sub(r"\n ", "", entry[0]).replace(entry[1], "\\")

        def numbers(pattern: str, count: int, what: str) -> Array:
            match = re.search(pattern + r"([^\\]*)\\", text)
            words = match[1].split(",") if match else []
            if len(words) != count or not all(re.fullmatch(_REAL, word) for word in words):
                raise place.error(f"the archive entry lacks {what}, or a part of it", _WHOLE_LOG)
            return np.array(list(map(number, words)))

        size = len(self._modes) + 6
        derivatives = numbers(r"\\DipoleDeriv=", 3 * size, "DipoleDeriv").reshape(size, 3)
        permanent = numbers(r"\\Dipole=", 3, "Dipole")
        hessian = np.zeros((size, size))
        hessian[np.tril_indices(size)] = numbers(r"\\NImag=0\\\\", size * (size + 1) // 2, "the Hessian")
        geometry = text.partition("\\\\Version=")[0].rpartition("\\\\")[2]
        places = re.findall(rf"\\[^\\,]+(?:,0)?,({_REAL}),({_REAL}),({_REAL})(?=\\|$)", geometry)
        if 3 * len(places) != size:
            raise place.error("the archive entry does not give the geometry in Cartesian coordinates")
        masses = re.findall(r"Atom +\d+ has atomic number +\d+ and mass +(\d{1,9}\.\d+)", self._source.text)
        if len(masses) < len(places):
            raise place.error("the log lacks the masses of the atoms", _WHOLE_LOG)
        molecule = Molecule(
            np.array(list(map(float, masses[-len(places) :]))),
            np.array([list(map(number, atom)) for atom in places]),
            hessian + np.tril(hessian, -1).T,
        )
        if not molecule.is_plausible:
            raise place.error(Molecule.IMPLAUSIBLE)
        return molecule, permanent, derivatives, place

    def _signed_modes(self, molecule: Molecule, place: Place) -> Array:
        """The normal modes of the archive entry at `place`, in the order and with the signs of the tables."""
        squares, vectors = molecule.normal_modes()
        ranks = np.argsort(np.argsort(self._frequencies))
        if np.abs(np.sqrt(squares.clip(0))[ranks] - self._frequencies).max() * WAVENUMBERS > _SAME_FREQUENCY_CM:
            raise place.error("the Hessian of the archive entry does not give the frequencies of the force field")
        inertia_derivatives, table_place = self._inertia_derivatives()
        frames = [np.eye(3), *molecule.principal_frames()]  # the tables are in the input or the Eckart orientation
        printed = PrintedModes(table_place, frames, inertia_derivatives, self._zetas()[0])
        return with_printed_signs(molecule, vectors[ranks], printed, self._field)

    def coriolis(self) -> Coriolis:
        """Where the tables' order of the modes would give ζ other signs than ours, the Hessian must confirm these."""
        coriolis = self.printed_coriolis()
        rows, columns = np.nonzero(np.tril(coriolis.zetas.any(axis=0)))
        if len(set(self._frequencies[rows] > self._frequencies[columns])) > 1:
            molecule, _, _, place = self._archive()
            self._signed_modes(molecule, place)
        return coriolis

    def dipole(self) -> Dipole:
        self._check_shape("the dipole")
        molecule, permanent, derivatives, place = self._archive()
        slopes = slopes_of(derivatives, molecule, self._signed_modes(molecule, place), self._field)
        return Dipole(permanent, slopes, place.line, "Its axes are those of the geometry in the log's archive entry")
