"""One-site TDVP of second order on a chain (Haegeman et al., Phys. Rev. B 94, 165116).

    state[k][point, left, right]        blocks[k][channel, bra, ket]: all that lies on one side of bond k

A sweep goes to the right and then mirrors the chain, so that the way back is the same code.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from opsvc.base import progress
from opsvc.base.limits import Cost
from opsvc.engine.dynamics import krylov
from opsvc.operators.matrices import Array

_ACCURACY = 1e-7
_ROUNDING = 1e-13  # of an element of a core, whose identities are 1
# The padding knows only what the operator does at once. These parts of the first step let it find further directions.
_FIRST_STEP = (1 / 32, 1 / 32, 1 / 16, 1 / 8, 1 / 4, 1 / 2)


def _times(matrix: Array, tensor: Array) -> Array:
    """A product with a complex tensor, in real arithmetic if the matrix is real."""
    return np.asarray(matrix @ tensor if matrix.dtype.kind == "c" else (matrix @ tensor.view(float)).view(complex))


class _Site:
    """A core [left, row, column, right], as its diagonals and the few channels between which it has more."""

    def __init__(self, core: Array) -> None:
        self.size = core.shape[1]
        self._diagonals = np.ascontiguousarray(np.einsum("lssr->srl", core))
        rest = core * (1 - np.eye(self.size))[:, :, None]
        has_more = np.abs(rest).max(axis=(1, 2)) > _ROUNDING
        self._lefts, self._rights = np.flatnonzero(has_more.any(axis=1)), np.flatnonzero(has_more.any(axis=0))
        shape = self.size * len(self._rights), self.size * len(self._lefts)
        self._rest = rest[self._lefts][..., self._rights].transpose(1, 3, 2, 0).reshape(shape)

    def applied(self, left: Array, tensor: Array) -> Array:
        """The left block and the core on a tensor: [point, channel, left, right]."""
        image = (left.reshape(-1, left.shape[2]) @ tensor).reshape(self.size, len(left), -1)
        result = _times(self._diagonals, image)
        if self._rest.size:
            more = _times(self._rest, np.ascontiguousarray(image[:, self._lefts]).reshape(self._rest.shape[1], -1))
            result[:, self._rights] += more.reshape(self.size, len(self._rights), -1)
        return result.reshape(self.size, -1, *tensor.shape[1:])

    def grown(self, left: Array, tensor: Array) -> Array:
        image = self.applied(left, tensor).transpose(1, 0, 2, 3).reshape(-1, self.size * len(left[0]), tensor.shape[2])
        return np.asarray(tensor.reshape(-1, tensor.shape[2]).conj().T @ image)


def _flat(right: Array) -> Array:
    """A right block as [channel × ket, bra]."""
    return right.transpose(0, 2, 1).reshape(-1, right.shape[1])


def _on_site(site: _Site, left: Array, flat_right: Array, tensor: Array) -> Array:
    image = site.applied(left, tensor).transpose(0, 2, 1, 3).reshape(-1, len(flat_right))
    return np.asarray(image @ flat_right).reshape(tensor.shape)


def _on_bond(left: Array, flat_right: Array, matrix: Array) -> Array:
    return np.asarray((left @ matrix).transpose(1, 0, 2).reshape(len(matrix), -1) @ flat_right)


def bond_sizes(sizes: Sequence[int], most: int) -> list[int]:
    """Of all bonds, the two ends too. None is larger than the space on either side."""
    return [min(most, math.prod(sizes[:k]), math.prod(sizes[k:])) for k in range(len(sizes) + 1)]


def product_state(vectors: Sequence[Array]) -> list[Array]:
    return [vector.reshape(-1, 1, 1) for vector in vectors]


def padded(state: Sequence[Array], cores: Sequence[Array], most: int) -> list[Array]:
    """The same state, right-orthonormal and with bonds of up to `most`. One-site TDVP never widens a bond.

    The added directions are those of the operator on the state. Others may be orthogonal to all that it does.
    """
    bonds, result = bond_sizes([len(tensor) for tensor in state], most), []
    of_state, of_image = np.ones((1, 1), dtype=complex), np.ones((1, 1, 1))  # in the new basis of the bond to the right
    for k in range(len(state) - 1, 0, -1):
        size, left = state[k].shape[:2]
        rows = (state[k] @ of_state).transpose(1, 0, 2).reshape(left, -1)
        image = np.einsum("lstr,tab,rbc->lasc", cores[k], state[k], of_image, optimize=True).reshape(-1, rows.shape[1])
        own = np.linalg.qr(rows.T)[0]
        added = np.linalg.svd(image.T - own @ (own.conj().T @ image.T), full_matrices=False)[0]
        basis = np.linalg.qr(np.hstack([own, added, np.zeros((len(own), bonds[k]))])[:, : bonds[k]])[0]
        result.append(basis.reshape(size, -1, bonds[k]).transpose(0, 2, 1))
        of_state, of_image = rows @ basis.conj(), (image @ basis.conj()).reshape(-1, left, bonds[k])
    return [state[0] @ of_state, *result[::-1]]


def overlap(bra: Sequence[Array], ket: Sequence[Array]) -> complex:
    """Without a complex conjugate."""
    carry = np.ones((1, 1))
    for first, second in zip(bra, ket):
        carry = first.reshape(-1, first.shape[2]).T @ (carry @ second).reshape(-1, second.shape[2])
    return complex(carry[0, 0])


class Sweeper:
    """Propagates a right-orthonormal `state` under the cores of an MPO."""

    def __init__(self, cores: Sequence[Array], state: Sequence[Array], *, is_hermitian: bool) -> None:
        self.state, self._evolved = list(state), partial(krylov.evolved, accuracy=_ACCURACY, is_hermitian=is_hermitian)
        self._sites = [_Site(core) for core in cores]
        self._mirrored_sites = [_Site(core.transpose(3, 1, 2, 0)) for core in cores[::-1]]
        self._blocks = [np.ones((1, 1, 1), dtype=complex)] * (len(cores) + 1)
        self._mirror()
        for k, site in enumerate(self._sites[:-1]):
            self._blocks[k + 1] = site.grown(self._blocks[k], self.state[k])
        self._mirror()

    def _mirror(self) -> None:
        self.state = [np.ascontiguousarray(tensor.transpose(0, 2, 1)) for tensor in self.state[::-1]]
        self._sites, self._mirrored_sites, self._blocks = self._mirrored_sites, self._sites, self._blocks[::-1]

    def _sweep(self, time: complex, *, steps_back: bool) -> None:
        state, blocks = self.state, self._blocks
        for k, site in enumerate(self._sites):
            right = _flat(blocks[k + 1])
            state[k] = self._evolved(partial(_on_site, site, blocks[k], right), state[k], time)
            if k + 1 < len(state):
                q, bond = np.linalg.qr(state[k].reshape(-1, state[k].shape[2]))
                state[k] = q.reshape(state[k].shape)
                blocks[k + 1] = site.grown(blocks[k], state[k])
                if steps_back:
                    bond = self._evolved(partial(_on_bond, blocks[k + 1], right), bond, -time)
                else:
                    bond = bond / np.linalg.norm(bond)
                state[k + 1] = bond @ state[k + 1]
        self._mirror()

    def step(self, time: float) -> None:
        for _ in range(2):
            self._sweep(time / 2, steps_back=True)

    def relax(self, imaginary_time: float) -> None:
        """Lowers the energy site by site, as DMRG does."""
        for _ in range(2):
            self._sweep(-0.5j * imaginary_time, steps_back=False)
        self.state[0] = self.state[0] / np.linalg.norm(self.state[0])

    def states(self, step: float, count: int) -> Iterator[list[Array]]:
        """The state now, and after each of `count` steps."""
        yield list(self.state)
        for done in progress.track(f"Propagating at bond {max(t.shape[1] for t in self.state)}", range(count), count):
            for part in (1.0,) if done else _FIRST_STEP:
                self.step(part * step)
            yield list(self.state)


def autocorrelation(sweeper: Sweeper, step: float, count: int, *, is_symmetric: bool) -> Array:
    """At `count` steps and at 0. If H is symmetric and the start real, C(s + t) = ψ(s)ᵀψ(t) halves the work."""
    if not is_symmetric:
        bra = [tensor.conj() for tensor in sweeper.state]
        return np.array([overlap(bra, state) for state in sweeper.states(step, count)])
    values, previous = [], None
    for state in sweeper.states(step, (count + 1) // 2):
        values += [overlap(bra, state) for bra in (previous, state) if bra]
        previous = state
    return np.array(values[: count + 1])


def step_cost(cores: Sequence[Array], most: int, step: float) -> Cost:
    """A mode's own range of energies sets how many products a step takes."""
    bonds, seconds, largest = bond_sizes([core.shape[1] for core in cores], most), 0.0, 0.0
    for core, left, right in zip(cores, bonds, bonds[1:]):
        numbers, channels = float(left) * right * core.shape[1], max(len(core), core.shape[3])
        products = 12 + step * np.ptp(core[0, :, :, -1].diagonal().real)
        seconds += 2 * products * (8e-5 + 3e-10 * numbers * (channels * (left + right + channels) + core.shape[1]))
        largest = max(largest, numbers * (4 * channels + krylov.MOST_VECTORS + 3 * len(cores)))
    return Cost(seconds, 16 * largest)
