"""A project is opened once, and then gives any of its operators, its parameters and its start."""

import numpy as np
import pytest

import opsvc
from opsvc.base.options import InputOptions
from opsvc.base.text.files import Bundle, Text
from opsvc.errors import InputError, OptionError
from opsvc.mctdh.reader import ProjectReader
from opsvc.mctdh.run.record import record_of
from opsvc.mctdh.syntax import sections
from tests.mctdh.binary.writing import run_file
from tests.support import close, read, section

OP = """PARAMETER-SECTION
w = 0.5
end-parameter-section
HAMILTONIAN-SECTION
modes | x | el
w |1 KE
w |1 q^2 |2 S1&1
1 |2 S1&2
end-hamiltonian-section
HAMILTONIAN-SECTION_dipole
modes | el | y | x
2 |1 S3&3 |2 q
w |3 q
end-hamiltonian-section
end-operator
"""
INP = section("PRIMITIVE-BASIS", "x HO 3 0 1 1\ny HO 2 0 1 1\nel el 3")
INP += section("INIT_WF", "build\ninit_state = 2\nx HO 0 0 1 1\ny HO 0 0 1 1\nend-build")


def opened(op=OP, inp=None, **options):
    return ProjectReader(Text("h.op", op), inp and Text("h.inp", inp), Bundle(), InputOptions(**options))


@pytest.fixture
def split_files(monkeypatch):
    """The name of a file for each time that it is split from its start. A run's `input` has a second part."""
    names, split = [], sections.split

    def counted_split(source, notes, begin):
        if begin == 0:
            names.append(source.name)
        return split(source, notes, begin)

    monkeypatch.setattr(sections, "split", counted_split)
    return names


def test_each_file_is_parsed_once(split_files):
    project = opened(inp=INP)
    assert len(project.operator().terms) == 3
    assert len(project.operators(["dipole"])[0].terms) == 2
    assert project.parameters() == {"w": 0.5}
    close({mode.name: mode.initial for mode in project.start().modes}["el"], np.array([0, 1, 0]))
    assert split_files == ["h.op", "h.inp"]


@pytest.mark.filterwarnings("ignore::opsvc.errors.OpsvcWarning")
@pytest.mark.parametrize(("symbol", "is_from_text"), [("KE", True), ("unknown", False)])
def test_a_run_directory_is_parsed_once(split_files, tmp_path, symbol, is_from_text):
    for name in ("oper", "dvr"):
        (tmp_path / name).write_bytes(run_file("ho1d-8.6.3", name).data)
    (tmp_path / "input").write_text(INP + OP.replace("KE", symbol).replace("end-operator", "end-input"))
    run = record_of(opsvc.load(tmp_path)).run
    assert (run.is_from_text, run.parameters) == (is_from_text, {"w": 0.5})
    assert len(split_files) == 1


def test_one_operator_leaves_no_trace_in_the_next():
    project = opened("stray = 1\n" + OP, points=3)
    for name in (None, "dipole", None):
        (operator,), alone = project.operators([name]), opened("stray = 1\n" + OP, points=3, operator=name).operator()
        assert (operator.warnings, operator.options) == (alone.warnings, alone.options)
        close(operator.to_dense(), alone.to_dense())


@pytest.mark.parametrize("inp", [None, INP])
def test_operators_share_their_modes(inp):
    system, dipole = opened(inp=inp, points=None if inp else 3).operators([None, "dipole"])
    sizes = [("x", 3), ("el", 3), ("y", 2 if inp else 3)]
    for operator in (system, dipole):
        assert [(mode.name, mode.size) for mode in operator.modes] == sizes
    x, _, y = (mode.grid for mode in system.modes)
    wanted = 0.5 * x[:, None, None] + 2 * np.array([0, 0, 1])[:, None] * y
    close(dipole.to_dense(), np.diag(wanted.ravel()))
    on_all_modes = read(OP.replace("| x | el", "| x | el | y"), inp, basis={"el": "el 3"}, points=None if inp else 3)
    close(system.to_dense(), on_all_modes.to_dense())


def test_an_option_need_only_apply_to_one_of_them():
    project = opened(params={"mass_x": 2.0}, points=3)
    assert len(project.operators([None, "dipole"])) == 2
    with pytest.raises(OptionError, match="-p mass_x cannot apply"):
        project.operators(["dipole"])


def test_files_that_cannot_be_parsed_fail_only_for_an_operator():
    project = opened(OP, "no sections")
    assert project.parameters() == {}
    assert "the .inp has no sections" in project.start().why_none
    with pytest.raises(InputError, match="has no sections"):
        project.operator()
