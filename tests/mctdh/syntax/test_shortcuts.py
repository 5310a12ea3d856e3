"""The grammars are the one definition of the syntax: each shortcut gives what they give, or stands aside."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import opsvc
from opsvc.base.notes import Notes
from opsvc.base.text.source import Faults, Place, Source
from opsvc.mctdh.definitions import labels, parameters
from opsvc.mctdh.syntax import expressions, sections, table
from tests.support import op_text

NOWHERE = Place(None)
NUMBERS = st.from_regex(r"[+-]?[0-9]{0,2}\.?[0-9]{0,2}([dDeE][+-]?[0-9]{0,1})?", fullmatch=True)


def words(*pieces):
    return st.lists(st.one_of(NUMBERS, st.sampled_from(pieces), st.sampled_from(pieces)), min_size=1, max_size=3).map(
        "".join
    )


def by_grammar(parse, text):
    try:
        return parse(text, NOWHERE)
    except opsvc.InputError:
        return None


COEFFICIENTS = st.one_of(NUMBERS, words("w", "I", "*w", "-", "*", "/2", "^2", " ", "1a", "_", "inf"))
CELLS = st.tuples(
    st.sampled_from(["", " ", "1 ", " 2 ", "3\t", "1&2 ", "&", "& ", "4 ", "2"]),
    words("q", "q", "dq^2", "S1&2", "*q", "^-1", " ", "1", "v:x"),
).map("".join)


@settings(max_examples=400)
@given(
    text=st.tuples(
        st.sampled_from(["a", " 1b", "a b"]),
        st.sampled_from(["=", " = "]),
        NUMBERS,
        st.sampled_from(["", ",ev", " , cm-1 ", ",", " ev", ",5", "a"]),
    ).map("".join)
)
def test_parameter_lines(text):
    found = parameters.plain_definition(text)
    assert found is None or [found[:2]] == by_grammar(parameters.parse_definitions, text)


@settings(max_examples=200)
@given(arguments=words("a", ",", " ", "*b"), form=st.sampled_from(["f=q[{}]", " f:1 = exp [{}] ", "f = g{{{}}}"]))
def test_label_lines(arguments, form):
    assert by_grammar(labels.plain_label, form.format(arguments)) == by_grammar(
        labels.parse_labels, form.format(arguments)
    )


@settings(max_examples=200)
@given(text=NUMBERS)
def test_arguments(text):
    found, whole = by_grammar(expressions.parse_sum, text), by_grammar(parameters.parse_definitions, f"a = {text}")
    assert (found and expressions.simplified(expressions.Formula((found,)))) == (whole and whole[0][1])


@pytest.mark.slow
@settings(max_examples=1500)
@given(coefficient=COEFFICIENTS, cells=st.lists(CELLS, min_size=1, max_size=3))
def test_whole_rows(coefficient, cells):
    row = "|".join([coefficient, *cells])
    if row.lstrip().startswith("-----"):
        return
    faults = Faults()
    section = sections.split(
        Source(op_text(row, " ".join(f"m{k}" for k in range(120))), "h.op", "line"), Notes()
    ).sections[0]
    found, wanted = table.read_table(section, Notes(), faults), by_grammar(table.parse_row, row)
    if wanted is None or any(not 1 <= column <= 120 for cell in wanted[1] for column in cell.columns):
        assert faults
    elif not faults:
        assert [found.cells[cell] for cell in found.entry_cells] == wanted[1]
        if found.symbolic:
            assert found.symbolic[0] == wanted[0]
        else:
            assert found.numbers[0] == expressions.product_value(wanted[0], None)
    else:  # the only fault that the grammar does not see is a number beyond double precision
        assert np.isinf(found.numbers[0])
