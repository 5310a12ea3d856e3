import tracemalloc

import pytest

import opsvc
from tests.support import op_text, read, refusal

SURFACE = "V = srffile{s0, oppath}"


def surfaces(count, rows):
    files = {f"s{n}.srf": op_text("1 | V\n" * rows, labels=f"V = srffile{{s{n + 1}, oppath}}") for n in range(count)}
    return files | {f"s{count}.srf": op_text("1 | q\n" * rows)}


CASES = {
    "points": (op_text("1 | KE"), {"basis": {"x": "HO 10000000 0 1"}}, "10,000 points"),
    "derivatives": (
        op_text("1 | dq\n1 | dq^2\n1 | KE\n1 | q*dq\n1 | dq*q"),
        {"basis": {"x": "sin 10000 0 1"}},
        "300,000,000 numbers",
    ),
    "momenta": (
        op_text("1 | p | p", "x y"),
        {"basis": {"x": "sin 9000 0 1", "y": "sin 9000 0 2"}},
        "300,000,000 numbers",
    ),
    "states": (op_text("1 | S99999999&1"), {}, "10,000 points or states"),
    "digits": (op_text(f"1 | S{'9' * 500}&1"), {}, "10,000 points or states"),
    "exponent": (op_text("1 | q^1d99"), {}, "1,000 as the size of an exponent"),
    "degree": (op_text("1 | legth:99999999"), {}, "degree"),
    "modes": (op_text("1 | q", " ".join(f"m{k}" for k in range(6000))), {}, "5,000 modes"),
    "expression": (op_text("a | q", parameters="a = " + "+".join(["1"] * 3000)), {}, "2,000 characters"),
    "cell": (op_text("1 | " + "*".join(["q"] * 3000)), {}, "2,000 characters"),
    "line": (op_text("1 | q" + " " * 300_000), {}, "200,000 characters"),
    "self": (
        op_text("1 | V", labels=SURFACE),
        {"files": {"s0.srf": op_text("1 | V", labels=SURFACE)}},
        "includes itself",
    ),
    "depth": (op_text("1 | V", labels=SURFACE), {"files": surfaces(20, 1)}, "8 levels"),
    "growth": (op_text("1 | V", labels=SURFACE), {"files": surfaces(2, 300)}, "5,000,000 terms"),
    "surface": (
        op_text("1 |1&2 V", "x y", labels="V = gauss1d{width=1}"),
        {"basis": {"*": "sin 5000 0 1"}},
        "4,000,000 grid points",
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_a_limit_is_named_before_anything_large_is_made(case):
    text, options, words = CASES[case]
    tracemalloc.start()
    try:
        error = refusal(text, **options)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert words in str(error)
    assert peak < 50e6


def test_a_file_past_the_limit_is_not_read(tmp_path):
    with (tmp_path / "large.op").open("wb") as stream:
        stream.truncate(2**31)
    with pytest.raises(opsvc.LimitError, match="bytes in a file"):
        opsvc.load(tmp_path / "large.op")


def test_sparse_matrices_on_a_large_grid_are_within_the_limit():
    rows = "\n".join(f"1 | {cell}" for cell in ("AA", "AD", "q*AP", "Rf", "Rfm", "Z1&2"))
    assert len(read(op_text(rows), basis={"x": "sin 10000 0 1"}).terms) == 6
