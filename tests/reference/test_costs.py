"""The count of terms, the ALLOC-SECTION and the checks of an .inp, against public runs."""

import re

import pytest

import opsvc
from opsvc.base.notes import Notes
from opsvc.engine.difference import difference
from opsvc.mctdh.run.cost import DEFAULT_SIZES
from opsvc.mctdh.run.record import record_of
from opsvc.mctdh.run.setup import check_tables
from opsvc.mctdh.writing.op import write_operator
from tests.support import SHARED, load_case, need, shared

RUNS = SHARED / "run-directories"
# Our count, and that of the run's op.log.
TERMS = {
    "nocl-8.6.4": (24, 25),
    "ph3-8.4.16": (110, 108),
    "ho1d-8.6.3": (1, 1),
    "lambda-8.5.14": (2, 2),
    "lambda-8.6.2": (1, 1),
    "oscillators-8.6.5": (3, 3),
    "no4a-err-8.6.7": (152, 53),
    "butatriene-q13.01": (8, 10),
    "fft-ho-q13.01": (1, 2),
    "holstein-q13.01": (4, 10),
    "pyrazine-q13.2": (16, 24),
}
ALARMS = re.compile("functions are asked|only with VMF|names the operator|outside its grid|tables are too small")


def logged(name, pattern):
    need(RUNS.is_dir(), "the reference data in ../shared")
    return int(re.search(pattern, (RUNS / name / "op.log").read_text("latin-1"))[1])


@pytest.mark.parametrize("name", TERMS)
def test_the_count_of_terms_against_the_log(name):
    theirs = logged(name, r"Total no. of terms *: *(\d+)")
    found = opsvc.inspect(opsvc.load(RUNS / name))
    assert (found.mctdh_terms, theirs) == TERMS[name]
    assert not ALARMS.search(" ".join(found.warnings))
    if name.startswith(("nocl", "ph3")):
        assert found.mctdh_terms == pytest.approx(theirs, rel=0.15)


@pytest.mark.parametrize("name", TERMS)
def test_the_tables_are_never_below_what_the_log_needed(name):
    needed = {
        key: logged(name, rf"{key} +(\d+)") for key in ("maxkoe", "maxhtm", "maxhop", "maxfac", "maxdef", "maxrdf")
    }
    sop = opsvc.load(RUNS / name)
    text = write_operator(sop, "h", Notes(), sop)
    sizes = DEFAULT_SIZES | {key: int(size) for key, size in re.findall(r"(max\w+) = (\d+)", text.inp)}
    assert all(sizes[key] >= size for key, size in needed.items())
    assert "maxsub" not in sizes


@pytest.mark.slow
@pytest.mark.parametrize("path", shared("corpus/[!r]*/expected.json"))
def test_no_public_input_raises_an_alarm(path):
    sop, notes = load_case(path), Notes()
    check_tables(sop, notes)
    assert not ALARMS.search(" ".join((*notes.texts(), *sop.warnings, *record_of(sop).remarks)))


def test_a_function_from_an_oper_is_one_label(tmp_path):
    need(RUNS.is_dir(), "the reference data in ../shared")
    sop = opsvc.load(RUNS / "nocl-8.6.4")
    opsvc.save(sop, tmp_path / "h.op")
    again = opsvc.load(tmp_path / "h.op", inp=tmp_path / "h.basis.inp")
    assert (len(sop.terms), len(again.terms)) == (25, 26)  # one term is a kinetic energy plus a function
    mismatch = difference(sop, again)
    assert mismatch.rms < 1e-13 * mismatch.first_rms
