"""Run by the other codes' Python: propagates through one bridge, and prints the results as JSON."""

import json
import logging
import random
import sys
import warnings

import numpy as np

import opsvc
from opsvc.base.notes import FEMTOSECOND


def global_settings():
    logger = logging.getLogger("renormalizer")
    generators = random.getstate(), np.random.get_state()[1].tolist()  # noqa: NPY002
    return generators, np.geterr(), "product" in vars(np), logger.level, list(logger.handlers), logging.root.level


def in_tenpy(model, start, step, count):
    import tenpy

    options = {"dt": step, "N_steps": 1, "max_dt": np.inf, "preserve_norm": False}
    engine = tenpy.SingleSiteTDVPEngine(start.copy(), model, options | {"lanczos_params": {"N_max": 100}})
    for _ in range(count):
        engine.run()
        yield start.overlap(engine.psi)


def in_renormalizer(operator, start, step, count):
    state = start
    for _ in range(count):
        state = state.evolve(operator, step, normalize=False)
        yield start.overlap(state)


def main(code, cases):
    bridge, run = {"tenpy": (opsvc.to_tenpy, in_tenpy), "renormalizer": (opsvc.to_renormalizer, in_renormalizer)}[code]
    found = {}
    for name, (path, bond, step, count) in cases.items():
        before = global_settings()
        operator, start = bridge(opsvc.load(path), max_bond=bond)
        assert global_settings() == before
        found[name] = [str(complex(value)) for value in run(operator, start, step * FEMTOSECOND, count)]
    print(json.dumps(found))


if __name__ == "__main__":
    warnings.simplefilter("ignore", opsvc.OpsvcWarning)
    main(sys.argv[1], json.loads(sys.argv[2]))
