"""A model and a start for TeNPy."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from opsvc.engine.dynamics.tdvp import padded, product_state
from opsvc.errors import InputError
from opsvc.formats.bridges import imported
from opsvc.operators.matrices import Array

_NOISE = 1e-10  # TeNPy divides by Schmidt values, so those of the padding must not be 0


def _with_both_identity_channels(triangular: Sequence[Array]) -> list[Array]:
    """TeNPy wants them on the two end bonds as well."""
    cores = list(triangular)
    cores[0] = np.concatenate([cores[0], np.zeros_like(cores[0])])
    cores[0][-1, :, :, -1] = np.eye(cores[0].shape[1])
    cores[-1] = np.concatenate([np.zeros_like(cores[-1]), cores[-1]], axis=3)
    cores[-1][0, :, :, 0] = np.eye(cores[-1].shape[1])
    return cores


def model_and_start(triangular: Sequence[Array], vectors: Sequence[Array], bond: int) -> tuple[Any, Any]:
    if len(vectors) < 2:
        raise InputError("a chain in TeNPy needs at least two modes", hint="to_dense() gives the matrix of one.")
    tenpy = imported("tenpy")
    sites = [tenpy.Site(tenpy.LegCharge.from_trivial(len(vector)), sort_charge=False) for vector in vectors]
    flat = [core.transpose(1, 2, 0, 3) for core in _with_both_identity_channels(triangular)]
    mpo = tenpy.MPO.from_Wflat(sites, flat, IdL=0, IdR=-1, unit_cell_width=len(sites))
    noise, tensors = np.random.default_rng(0), []
    for site, tensor in zip(sites, padded(product_state(vectors), triangular, bond)):
        bonds = (tenpy.LegCharge.from_trivial(size, qconj=sign) for size, sign in zip(tensor.shape[1:], (1, -1)))
        noisy = tensor + _NOISE * noise.normal(size=tensor.shape)
        tensors.append(tenpy.Array.from_ndarray(noisy, [site.leg, *bonds], labels=["p", "vL", "vR"]))
    values = [np.ones(size) for size in (*(tensor.shape[1] for tensor in tensors), 1)]
    start = tenpy.MPS(sites, tensors, values, form=None, unit_cell_width=len(sites))
    start.canonical_form()
    lattice = tenpy.TrivialLattice(sites)
    lattice.N_sites_per_ring = 1  # or else a long chain is refused as too wide a cylinder
    return tenpy.MPOModel(lattice, mpo), start
