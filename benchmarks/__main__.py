"""`python -m benchmarks [NAME ...]` runs all benchmarks, or those named."""

import importlib
import os
import platform
import sys
import tempfile
import warnings
from pathlib import Path

import opsvc
from benchmarks.harness import SHARED, show

NAMES = (
    "speed",
    "real_files",
    "routes",
    "mpo",
    "weights",
    "tolerance",
    "dynamics",
    "level_error",
    "lowest_levels",
    "layouts",
    "layout_solvers",
    "load",
    "cluster",
)

if __name__ == "__main__":
    names = sys.argv[1:] or NAMES
    if unknown := set(names) - set(NAMES):
        sys.exit(f"There is no benchmark {', '.join(unknown)}; there are {', '.join(NAMES)}.")
    warnings.simplefilter("ignore", opsvc.OpsvcWarning)
    print(
        f"opsvc {opsvc.__version__}, Python {platform.python_version()}, {platform.machine()}, {os.cpu_count()} cores"
    )
    if not SHARED.is_dir():
        print("The published models are not in ../shared, so the rows that need them are left out.")
    met = []
    for name in names:
        module = importlib.import_module(f"benchmarks.{name}")
        with tempfile.TemporaryDirectory() as folder:
            met.append(show(module.__doc__.split("\n")[0].rstrip("."), module.rows(Path(folder))))
    sys.exit(not all(met))
