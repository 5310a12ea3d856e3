"""Record files for the tests: a writer of natpots, and edits of real files."""

import itertools
import struct

import numpy as np

from opsvc.base.text.files import Text
from tests.support import SHARED, need

RUNS = SHARED / "run-directories"


def run_file(run, name):
    need((RUNS / run / name).exists(), "the reference data in ../shared")
    return Text(name, (RUNS / run / name).read_bytes())


def joined(records):
    return b"".join(struct.pack(f"<i{len(record)}si", len(record), record, len(record)) for record in records)


def split(data):
    records, start = [], 0
    while start < len(data):
        (length,) = struct.unpack_from("<i", data, start)
        records.append(data[start + 4 : start + 4 + length])
        start += length + 8
    return records


def integers(*values):
    return np.array(values, "<i4").tobytes()


def reals(values):
    return np.asarray(values, "<f8").tobytes(order="F")


def natpot(grids, modes, contracted, counts, *, version=8.5014, subtracted=0, seed=0):
    """The records of a random fit, and its potential with an axis for each of `grids`.

    `grids` maps names to the (size, first, last) of sine bases, and `modes` lists each mode's names.
    """
    names, random, count = list(grids), np.random.default_rng(seed), len(grids)
    others = [m for m in range(len(modes)) if m != contracted]
    tuples = [js[::-1] for js in itertools.product(*(range(counts[m]) for m in reversed(others)))]
    counts = [len(tuples) if m == contracted else n for m, n in enumerate(counts)]
    functions = [random.normal(size=(n, *(grids[name][0] for name in mode))) for n, mode in zip(counts, modes)]
    axes = [[names.index(name) for name in mode] for mode in modes]
    potential = 0
    for t, js in enumerate(tuples):
        operands = [functions[contracted][t], axes[contracted]]
        for m, j in zip(others, js):
            operands += [functions[m][j], axes[m]]
        potential = potential + np.einsum(*operands, list(range(count)))
    records = [
        *(reals(version), integers(0, 0, 0), integers(count), "".join(name.ljust(16) for name in names).encode()),
        *(integers(*(grid[0] for grid in grids.values())), integers(6), integers(*[3] * count), integers(*[1] * count)),
        integers(*[0] * 6 * count),
        reals([number for _, *ends in grids.values() for number in (*ends, 0, 0, 0, 0)]),
        reals([end for _, *ends in grids.values() for end in ends]),
        *[integers(0)] * (3 if 8.3016 <= version < 8.4 else 0),
        *(b"a date", integers(2), b"two lines", b"of text", integers(contracted + 1, subtracted, *[0] * (count - 1))),
        *(integers(len(modes) < count), integers(0), integers(count, len(modes)), integers(*[0] * 7)),
        integers(*map(len, modes)),
        *(integers(*(axis + 1 for axis in mode)) for mode in axes),
        integers(*(next(m for m, mode in enumerate(modes, 1) if name in mode) for name in names)),
        *(integers(0, 0, 0), integers(*counts)),
        *(reals(function) for of_mode in functions for function in of_mode),
    ]
    return records, potential
