"""Inputs as the programs take and leave them: direct dynamics, appended lines, and files of their own."""

import numpy as np
import pytest

from tests.support import close, op_text, read, refusal, section, warned

BASIS = section("PBASIS", "x sin 3 1 3")
TABLE = op_text("w | q", parameters="w = 2")
CONTINUATION = "\n   ### ---- CONTINUATION RUN ---- ###\n   ### ------- INPUT FILE ------- ###\n"


@pytest.mark.parametrize("table", [TABLE, ""])
@pytest.mark.parametrize(
    "asked",
    [
        section("RUN", "propagation direct"),
        section("RUN", "ngwp = 4, multi DIRECT=cartesian"),
        section("RUN", "title = a test\ndirect(nmodes)"),
        section("RUN", "title\na test\nend-title direct = nmodes"),
        section("RUN", "name = title\npropagation;direct"),
        section("DirDyn", "data = db"),
    ],
)
def test_direct_dynamics_is_refused(asked, table):
    for error in (refusal(asked + table), refusal(TABLE, asked + BASIS)):
        assert "direct dynamics" in error.messages[0].cause
        assert "dir" in error.messages[0].text.lower()


@pytest.mark.parametrize(
    "run",
    [
        "name = direct",
        "expect = a, direct",
        "title = a direct test",
        "title\ndirect test",
        "title\na\ndirect test\nend-title",
        "# direct",
        "!direct != !nmodes",
    ],
)
def test_the_word_direct_elsewhere_asks_for_nothing(run):
    close(read(section("RUN", run) + BASIS + TABLE).to_dense(), np.diag([2, 4, 6]))


@pytest.mark.parametrize(
    "first",
    [
        f"{BASIS}end-input\nProgramVersion = 13.010\n -w -p w 3.0\n### - OPERATOR FILE - ###\n{TABLE}end-operator\n",
        f"{BASIS}{TABLE}end-input\nProgramVersion =  13.010\n -p w 3.0\n",
    ],
)
def test_what_the_program_appends(first):
    for continued in ("", CONTINUATION + section("RUN", "tfinal = 9") + first.replace(" -p", " -c -p")):
        sop = read(first + continued)
        close(sop.to_dense(), np.diag([3, 6, 9]))
        assert not sop.warnings
    for change in (("w 3.0", "w 4.0"), ("w | q", "w | q^2")):
        sop = read(first + CONTINUATION + first.replace(*change))
        close(sop.to_dense(), np.diag([3, 6, 9]))
        assert warned(sop, "continuation differs")


@pytest.mark.parametrize(
    "definition", ["srffile{s, default}", "srffile{s, oppath}", "v:OH", "h4surface", "read1d{v}", "read1d{v ascii}"]
)
def test_what_only_the_program_has_points_to_its_run(definition):
    error = refusal(op_text("1 | V", labels=f"V = {definition}"), BASIS)
    assert "run's directory, or its 'oper'" in error.messages[0].hint
    assert ("MCTDH's own folder" in error.messages[0].cause) == ("default" in definition)


def test_a_library_surface_may_be_copied_beside_the_op():
    sop = read(op_text("1 | V", labels="V = srffile{s, default}"), BASIS, {"s.srf": TABLE})
    close(sop.to_dense(), np.diag([2, 4, 6]))
