"""Run in the peers' environment: JOB.json prints, as JSON, what Renormalizer finds on a chain or a tree.

A job names a `task` (`energies` or `autocorrelation`) and its `settings`. It has the `cores` of an MPO, as the path of
an .npz, or a `tree` of mode numbers with `terms` and `factors`. The start is the first function of every mode.
"""

import json
import logging
import math
import sys
from pathlib import Path

import numpy as np
from renormalizer import BasisDummy, Model, Mpo, Mps, Op, optimize_mps
from renormalizer.model.basis import BasisSet
from renormalizer.tn import TTNO, TTNS, BasisTree, TreeNodeBasis, TreeNodeTensor
from renormalizer.tn.gs import optimize_ttns
from renormalizer.utils import EvolveConfig, EvolveMethod

np.product = np.prod  # noqa: NPY003, NPY201  (version 0.0.11 still uses this name of numpy 1)
logging.disable(logging.WARNING)


class StoredBasis(BasisSet):
    """The symbols are I, for factor 0, and f1, f2, …"""

    def __init__(self, mode, factors):
        self.by_symbol = {f"f{index}" if index else "I": np.array(factor) for index, factor in enumerate(factors)}
        super().__init__(mode, len(factors[0]), [0] * len(factors[0]))

    def op_mat(self, op):
        return self.by_symbol[op.symbol] * op.factor


def padded(shape, noise, random):
    """A tensor of the start. One-site methods keep the bonds that they are given, so noise fills them."""
    tensor = noise * random.standard_normal(shape)
    tensor.flat[0] = 1
    return tensor


class Chain:
    def __init__(self, path):
        stored = np.load(path)
        cores = [stored[f"core_{k}"] for k in range(len(stored["modes"]))]
        self.sizes = [core.shape[1] for core in cores]
        self.model = Model([StoredBasis(k, [np.eye(size)]) for k, size in enumerate(self.sizes)], [])
        self.operator = Mpo.from_mp(self.model, cores)

    def start(self, bond, noise, random):
        sizes = self.sizes
        bonds = [min(bond, math.prod(sizes[:k]), math.prod(sizes[k:])) for k in range(len(sizes) + 1)]
        state = Mps.from_mp(self.model, [padded(shape, noise, random) for shape in zip(bonds, sizes, bonds[1:])])
        return state.canonicalise().canonicalise().normalize("mps_only")

    def overlap(self, state):
        return np.linalg.multi_dot([site.array[:, 0] for site in state]).item() * state.coeff

    def swept(self, state, bond, sweeps):
        state.optimize_config.method = "1site"
        state.optimize_config.procedure = [[bond, 0]] * sweeps
        state.optimize_config.e_rtol = state.optimize_config.e_atol = 0
        return optimize_mps(state, self.operator)[1]


class Tree:
    def __init__(self, tree, terms, factors, bond):
        self.bases = [StoredBasis(k, own) for k, own in enumerate(factors)]
        self.basis = BasisTree(self.node(tree, bond))
        products = [Op(" ".join(f"f{f}" for _, f in term) or "I", [k for k, _ in term] or 0, c) for c, term in terms]
        self.operator = TTNO(self.basis, products)

    def node(self, branch, bond):
        """A mode that the bond cannot cut needs no tensor of its own, and sits in its parent's."""
        if isinstance(branch, int):
            return TreeNodeBasis([self.bases[branch]])
        whole = [child for child in branch if isinstance(child, int) and self.bases[child].nbas <= bond]
        node = TreeNodeBasis([self.bases[k] for k in whole] or [BasisDummy(str(branch))])
        return node.add_child([self.node(child, bond) for child in branch if child not in whole])

    def start(self, bond, noise, random):
        total = math.prod(basis.nbas for basis in self.bases)

        def built(node):
            below = [built(child) for child in node.children]
            space = math.prod(node.pbond_dims) * math.prod(size for _, size in below)
            upward = min(bond, space, total // space)
            shape = [*(child.shape[-1] for child, _ in below), *node.pbond_dims, upward]
            tensor = TreeNodeTensor(padded(shape, noise, random), np.zeros((upward, 1), dtype=int))
            return tensor.add_child([child for child, _ in below]), space

        return TTNS(self.basis, root=built(self.basis.root)[0]).canonicalise().normalize("ttns_only")

    def overlap(self, state):
        def upward(node):
            tensor = node.tensor
            for child in node.children:
                tensor = np.tensordot(upward(child), tensor, 1)
            return tensor.reshape(-1, node.shape[-1])[0]

        return upward(state.root).item() * state.coeff

    def swept(self, state, bond, sweeps):
        optimize_ttns(state, self.operator, [[bond, 0]] * sweeps)
        return state.normalize("ttns_only")


def energies(network, bond, seed, tolerance):
    """⟨H⟩ of the state at `bond` after every few sweeps, until it falls by less than `tolerance`.

    The first sweeps have twice the bond, and its cut chooses what to keep: sweeps alone stay in local minima.
    """
    state = network.swept(network.start(2 * bond, 1e-2, np.random.default_rng(seed)), 2 * bond, 4)
    found = []
    while len(found) < 2 or (found[-2] - found[-1] > tolerance and len(found) < 15):
        state = network.swept(state, bond, 2)
        found.append(state.expectation(network.operator))
    return found


def autocorrelation(network, bond, seed, step, count):
    """[real, imaginary] after each step of one-site TDVP. The first step is split, for the bonds to fill."""
    state = network.start(bond, 1e-8, np.random.default_rng(seed))
    state.evolve_config = EvolveConfig(EvolveMethod.tdvp_ps)
    found = []
    for parts in [[1 / 16, 1 / 16, 1 / 8, 1 / 4, 1 / 2]] + [[1]] * (count - 1):
        for part in parts:
            state = state.evolve(network.operator, part * step, normalize=False)
        found.append(complex(network.overlap(state)))
    return [[value.real, value.imag] for value in found]


if __name__ == "__main__":
    job = json.loads(Path(sys.argv[1]).read_text())
    settings = job["settings"]
    np.random.seed(settings["seed"])  # noqa: NPY002  (Renormalizer draws from the global generator)
    network = (
        Tree(job["tree"], job["terms"], job["factors"], settings["bond"]) if "tree" in job else Chain(job["cores"])
    )
    print(json.dumps({"energies": energies, "autocorrelation": autocorrelation}[job["task"]](network, **settings)))
