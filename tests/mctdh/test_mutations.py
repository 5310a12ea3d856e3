import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.mctdh.mutation import SEEDS, check

pytestmark = pytest.mark.slow

PIECES = sorted(
    {
        *re.findall(r"\w+|\S", "".join(SEEDS)),
        "",
        " ",
        "\n",
        "0",
        "-1",
        "1d308",
        "1d-320",
        "99999",
        "é",
        "−",
        "\0",
        "!",
        "&",
    }
)
EDITS = st.tuples(
    st.sampled_from([0, 0, 0, 0, 1, 1, 2, 3, 4, 5, 6]), st.integers(0, 999), st.integers(0, 3), st.sampled_from(PIECES)
)


def test_the_seed_reads():
    assert len(check(SEEDS).modes) == 5


@settings(max_examples=600)
@given(edits=st.lists(EDITS, min_size=1, max_size=3))
def test_a_damaged_file_gives_a_result_or_a_located_error(edits):
    texts = list(SEEDS)
    for file, at, length, piece in edits:
        tokens = re.findall(r"[\w.]+|\W", texts[file])
        at %= len(tokens) + 1
        texts[file] = "".join([*tokens[:at], piece, *tokens[at + length :]])
    check(texts)


@pytest.mark.parametrize(
    ("file", "old", "new"), [(0, "g = EXP[ -w ]", "g = EXP[ -w"), (1, "0.0 1.0,eV 2,AMU", "0.0 g")]
)
def test_a_parameter_with_a_syntax_error_inside_braces_or_a_basis_line(file, old, new):
    texts = [SEEDS[0].replace("g = EXP[ -w ]", "g = EXP[ -w"), *SEEDS[1:]]
    texts[file] = texts[file].replace(old, new)
    assert check(texts) is None
