"""Edits of binary files that keep their records whole, so that they reach the guards behind the first."""

import math
import struct
from functools import cache

from opsvc.base.text.files import Text
from opsvc.errors import OpsvcError
from opsvc.mctdh.binary.oper import read_oper, stored_parameters
from tests.mctdh.binary.writing import RUNS, integers, joined, natpot, reals, split
from tests.support import op_text, read

_INTEGERS = (-(2**31), 2**31 - 1, 2**30, 2**16, 10_000, 9_999, 301, 101, -2, -1)
_REALS = (math.nan, math.inf, -math.inf, 1.7e308, -1.7e308, 1e155, 5e-324, 0.0, -1.0, 1.0, 8.6006, 8.3016, 13.3)
_GRIDS = {"x": (3, 0, 1), "y": (4, -1, 2), "z": (2, 1, 3), "w": (3, 1, 2)}
_RUNS = ("lambda-8.6.2", "lambda-8.5.14", "h2o-8.6.7", "ph3-8.4.16", "fft-ho-q13.01", "butatriene-q13.01")
TARGETS = [(None, "natpot")] + [(run, name) for run in _RUNS if (RUNS / run).exists() for name in ("oper", "dvr")]


@cache
def _records(run, name):
    if run is None:
        return natpot(_GRIDS, [["z", "x"], ["y"], ["w"]], 1, [2, 0, 2])[0]
    return split((RUNS / run / name).read_bytes())


def edited(records, script):
    """Each six bytes of the script are one edit: its kind, a record, a place in that, and a value."""
    records, end = list(records), None
    for kind, index, place, value in struct.iter_unpack("<BHHB", script[: min(len(script), 48) // 6 * 6]):
        kind, index = kind % 16, index % len(records)
        record = records[index]
        if kind < 11:
            integer = integers(_INTEGERS[value % 10] if value > 199 else value % (4 if kind < 4 else 40))
            new = integer if kind < 8 else reals(_REALS[value % len(_REALS)]) if kind < 10 else bytes([value])
            start = place % max(1, len(record) // len(new)) * len(new)
            records[index] = record[:start] + new + record[start + len(new) :]
        elif kind == 11:
            records[index] = (record + bytes(64))[: max(0, len(record) + value % 65 - 32)]
        elif kind == 12:
            records[index], records[place % len(records)] = records[place % len(records)], record
        elif kind < 15:
            records[index : index + 1] = [record, record] if kind == 13 else []
        else:
            end = len(joined(records[:index])) + value
    return joined(records)[:end]


def check(target, script):
    """Reading gives an operator, or an error that names a file. Says whether it was read."""
    run, name = target
    data = edited(_records(run, name), script)
    try:
        if run is None:
            basis = {mode: "sin {} {} {}".format(*grid) for mode, grid in _GRIDS.items()}
            read(op_text("1 | V", "x y z w", labels="V = natpot{fit}"), files={"fit/natpot": data}, basis=basis)
        else:
            oper, dvr = (Text(n, data if n == name else joined(_records(run, n))) for n in ("oper", "dvr"))
            if script[-1:] == b"\1":  # the same edits in both files, whose basis blocks must be equal
                oper, dvr = (
                    Text(n, edited(_records(run, n)[:10], script) + joined(_records(run, n)[10:]))
                    for n in ("oper", "dvr")
                )
            read_oper(oper, dvr, None)
            stored_parameters(oper)
    except OpsvcError as error:
        assert error.file
        return False
    return True
