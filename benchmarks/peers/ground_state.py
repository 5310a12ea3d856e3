"""Run in the peers' environment: CORES.npz prints the lowest energy that quimb's DMRG finds, in hartree."""

import sys

import numpy as np
import quimb.tensor as qtn

stored = np.load(sys.argv[1])
cores = [stored[f"core_{k}"] for k in range(len(stored["modes"]))]
mpo = qtn.MatrixProductOperator([cores[0][0], *cores[1:-1], cores[-1][..., 0]], shape="ludr")
bells = [np.exp(-(np.linspace(-3.7, 3.7, core.shape[1]) ** 2) / 2) for core in cores]
dmrg = qtn.DMRG2(
    mpo, bond_dims=[6, 12, 20], cutoffs=1e-14, p0=qtn.MPS_product_state([bell / np.linalg.norm(bell) for bell in bells])
)
dmrg.opts["local_eig_tol"] = 1e-8
dmrg.opts["local_eig_ncv"] = 20
dmrg.solve(tol=1e-9, max_sweeps=8)
print(dmrg.energy.real)
