"""Run in the peers' environment: CODE ALGORITHM TERMS.json prints the least time and the bonds as JSON.

The time runs from the list of terms to the finished MPO.
"""

import json
import sys
import tempfile
import time
from pathlib import Path

import numpy as np


def renormalizer(algorithm, count, size, terms, matrices):
    np.product = np.prod  # noqa: NPY003, NPY201  (version 0.0.11 still uses this name of numpy 1)
    from renormalizer import BasisSHO, Model, Mpo, Op

    names = {"q": "x", "q^2": "x^2", "q^3": "x^3", "q^4": "x^4", "dq^2": "p^2"}

    def build():
        ops = [
            Op(" ".join(names[f] for _, f in term), [k for k, _ in term], -c if term[0][1] == "dq^2" else c)
            for c, term in terms
        ]
        return Mpo(Model([BasisSHO(k, 1.0, size) for k in range(count)], ops), algo=algorithm).bond_dims[1:-1]

    return build


def block2(algorithm, count, size, terms, matrices):
    from pyblock2.driver.core import DMRGDriver, MPOAlgorithmTypes, SymmetryTypes

    letters = dict(zip(matrices, "EFGHJ"))
    driver = DMRGDriver(scratch=tempfile.mkdtemp(dir="."), symm_type=SymmetryTypes.SZ, n_threads=2)
    driver.initialize_system(n_sites=count, n_elec=0, spin=0)
    operators = {"": np.eye(size)} | {letters[label]: np.array(matrix) for label, matrix in matrices.items()}
    driver.ghamil = driver.get_custom_hamiltonian([[(driver.bw.SX(0, 0, 0), size)]] * count, [operators] * count)

    def build():
        builder = driver.expr_builder()
        for c, term in terms:
            builder.add_term("".join(letters[f] for _, f in term), [k for k, _ in term], c)
        expression = builder.finalize(adjust_order=False)
        mpo = driver.get_mpo(
            expression, algo_type=getattr(MPOAlgorithmTypes, algorithm), cutoff=1e-24, iprint=0, add_ident=False
        )
        return [len(names.data) for names in mpo.prim_mpo.left_operator_names][:-1]

    return build


if __name__ == "__main__":
    code, algorithm, path = sys.argv[1:]
    build = {"renormalizer": renormalizer, "block2": block2}[code](algorithm, **json.loads(Path(path).read_text()))
    times = []
    while len(times) < 5 and sum(times) < 5:
        start = time.perf_counter()
        bonds = build()
        times.append(time.perf_counter() - start)
    print(json.dumps([min(times), list(map(int, bonds))]))
