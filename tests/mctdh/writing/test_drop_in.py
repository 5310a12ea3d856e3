"""A written .op in the place of its source, under the source's own .inp and under the written one."""

import re
from dataclasses import replace

import numpy as np
import pytest

import opsvc
from opsvc import tasks
from opsvc.errors import OptionError
from opsvc.tasks.convert import ConvertOptions
from opsvc.tasks.summaries import operator_summary
from tests.support import close, op_text, read, section, warned

PARAMETERS = "w = 0.27,eV\nk = 0.003  E0 = 2*k/3-w^2\nt0 = 0.5,fs\na = EXP[-9]\nedge = 2.5\nmass_x = 2*1.5"
LABELS = "pulse = gauss[a,t0]\nf1 = exp[k,-0.1]^2\ndipole = read1d{d.txt ascii}"
ROWS = "w |2 KE\n0.5*w |2 q^2\n0.1 |1 S2&2\nk |1 S2&2 |2 q\n1d-6 |2 f1\nE0 |1 S1&2 |2 dipole |3 pulse"
NAMED = "HAMILTONIAN-SECTION_pos\nmodes | x\nk | q*dipole\nend-hamiltonian-section\n"
OP = op_text(ROWS, "el x Time", PARAMETERS, LABELS) + NAMED
FILES = {"d.txt": "1\n3\n2\n5\n4\n"}


def run_input(parameters="k = 0.004", labels="CAP_x = CAP[1.0 0.01 2]"):
    blocks = f"alter-parameters\n{parameters}\nend-alter-parameters\nalter-labels\n{labels}\nend-alter-labels"
    return section("OPERATOR", blocks) + section("PRIMITIVE-BASIS", "el el 2\nx sin 5 -edge edge")


def convert(sop, **options):
    return tasks.perform(sop, ConvertOptions(**{"to": "op"} | options))


def summary(text):
    return "\n".join(map(str, operator_summary(text)))


@pytest.mark.parametrize("chosen", [{}, {"time": 15.0}, {"operator": "pos"}])
def test_both_inputs_give_the_operators_of_the_source(chosen):
    text, wanted = convert(read(OP, run_input(), FILES)), read(OP, run_input(), FILES, **chosen)
    for inp in (run_input(), text.inp):
        assert opsvc.compare(read(text.op, inp, text.files, **chosen), wanted).distance < 1e-13
    assert "Carried over: the operator pos; 1 row with Time; 7 parameters" in summary(text)
    assert text.lost == () and not warned(text, "t = 0")


@pytest.mark.parametrize(
    "inp", [run_input("w = 0.02\na = 0.01\nmass_x = 7\nk = 1"), run_input(labels="CAP_x = CAP[0.5 0.3 3]\nf1 = q")]
)
def test_what_the_run_alters_later_still_acts(inp):
    text = convert(read(OP, run_input(), FILES))
    close(read(text.op, inp, text.files, time=9.0).to_dense(), read(OP, inp, FILES, time=9.0).to_dense())
    assert "w = 0.27, eV" in text.op and re.search(r"\n0\.5\*w +\|2 q\^2", text.op)


@pytest.mark.parametrize("order", [None, "x,el"])
@pytest.mark.parametrize("rows", [6, 7])
def test_a_cut_keeps_the_pulse_and_the_absorber_acts_once(rows, order):
    text = convert(read(OP, run_input(), FILES), max_terms=rows, order=order)

    def pulse(op, files):
        early, late = (read(op, run_input(), files, time=time).to_dense() for time in (0.0, 20.0))
        return np.sort((late - early).real.ravel())

    close(read(text.op, run_input(), text.files).to_dense(), read(text.op, text.inp, text.files).to_dense())
    close(pulse(text.op, text.files), pulse(OP, FILES), 1e-9)
    assert text.rows <= rows and ("Lost: the effect of altering" in summary(text)) == (rows < 7)


@pytest.mark.slow
def test_a_cut_is_the_same_as_that_of_the_terms():
    op = op_text("w |1 KE\n0.5*w |1 q^2\n1d-5 |1 q^4\nk |1 q |2 S1&2", "x el", PARAMETERS)
    sop = read(op, run_input())
    text = convert(sop, max_terms=4)
    close(read(text.op, run_input()).to_dense(), convert(sop, to="sop", max_terms=4).to_dense())


@pytest.mark.parametrize("rows", [1, 3])
def test_a_cut_needs_room_beside_the_pulse(rows):
    with pytest.raises(OptionError, match="with Time"):
        convert(read(OP, run_input(), FILES), max_terms=rows)


def test_a_label_of_the_run_whose_row_is_gone_adds_no_term():
    op, inp = op_text("1 |1 q\n2 |1 V_x |2 q\n0.0 |1 W_x", "x y", "edge = 2"), run_input(labels="V_x = q^2\nW_x = q")
    text = convert(read(op, inp))
    close(read(text.op, inp).to_dense(), read(op, inp).to_dense())
    assert "1 row on modes that the .inp leaves out" in text.lost


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"time": 3.0}, "Time of 1 row, evaluated at t = 3"),
        ({"operator": "pos"}, "the operator system"),
        ({"params": {"k": "1"}}, "-p k in a run"),
    ],
)
def test_what_an_option_loses_is_listed(options, words):
    sop = read(OP, run_input(), FILES, **options)
    text = convert(sop)
    close(read(text.op, text.inp, text.files).to_dense(), sop.to_dense())
    assert words in summary(text)


def test_an_edited_operator_is_not_written_as_its_text():
    sop = read(OP, run_input(), FILES)
    text = convert(replace(sop, coefficients=2 * sop.coefficients))
    close(read(text.op, text.inp, text.files).to_dense(), 2 * sop.to_dense())
    assert all(words in summary(text) for words in ("operator pos", "on Time", "parameters", "act twice"))


def test_another_format_lists_what_it_loses():
    op = op_text("w | KE\n0.5*w | q^2", parameters="w = 0.01") + NAMED
    assert convert(read(op), to="vhci").lost == ("the operator pos", "the parameters, which become numbers")
