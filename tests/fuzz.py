"""Coverage-guided fuzzing of the parsers: `make fuzz`. The first byte chooses which file is replaced.

For MCTDH's binary files, the other bytes are edits of a whole file. Real `oper` files are taken from ../shared.
A corpus folder named other-programs selects the formats of those programs instead.
"""

import sys
import warnings
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["opsvc"]):
    from opsvc import tasks
    from opsvc.base.text.files import Text
    from opsvc.errors import OpsvcError
    from opsvc.formats.documents.encoding import encode
    from opsvc.formats.npz import write_npz
    from opsvc.tasks.compress import CompressOptions
    from opsvc.tasks.convert import ConvertOptions
    from tests.formats.polynomials import examples
    from tests.mctdh.binary import mutation as binary
    from tests.mctdh.mutation import SEEDS, check
    from tests.support import op_text, read

SMALL = read(op_text("1 |1 q |2 S1&2\nI |1 dq", "x el"), points=2)
STORED = [
    SMALL,
    tasks.perform(SMALL, CompressOptions()),
    *(tasks.perform(SMALL, ConvertOptions(to=to)) for to in ("op", "mpo")),
]
ALL = [*(seed.encode() for seed in SEEDS), *map(encode, STORED), write_npz(STORED[-1])]
OTHER_PROGRAMS = [text.encode() for text in (*examples.TEXTS.values(), examples.V0)]


def one_of_another_program(data):
    if data[:1] == bytes([len(OTHER_PROGRAMS) - 1]):
        examples.check(examples.TEXTS["sharc"], v0=data[1:])
    else:
        examples.check(data[1:])


def one(data):
    which = data[0] % (len(ALL) + len(binary.TARGETS)) if data else 0
    if which >= len(ALL):
        binary.check(binary.TARGETS[which - len(ALL)], data[1:])
        return
    if which < len(SEEDS):
        check([*SEEDS[:which], data[1:], *SEEDS[which + 1 :]])
        return
    try:
        tasks.read(tasks.Input(Text("stored", data[1:])))
    except OpsvcError as error:
        assert error.file


if __name__ == "__main__":
    warnings.simplefilter("error", RuntimeWarning)
    corpus = Path(sys.argv[1])
    corpus.mkdir(parents=True, exist_ok=True)
    is_mctdh = corpus.name != "other-programs"
    for number, seed in enumerate([*ALL, *[bytes(6)] * len(binary.TARGETS)] if is_mctdh else OTHER_PROGRAMS):
        (corpus / f"seed-{number}").write_bytes(bytes([number]) + seed)
    atheris.Setup(sys.argv, one if is_mctdh else one_of_another_program)
    atheris.Fuzz()
