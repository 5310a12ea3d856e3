"""Real runs as directories: our reading of their text against the operator that the program built."""

import base64
import json
import re
import shutil

import pytest

import opsvc
from opsvc.engine.difference import difference
from opsvc.formats.documents.encoding import encode
from tests.servers import Server
from tests.support import SHARED, invoke, need, warned

RUNS = SHARED / "run-directories"
EXACT = [
    *("butatriene-q13.01", "fft-ho-q13.01", "holstein-q13.01", "pyrazine-q13.2", "h2o-8.6.7", "ho1d-8.6.3"),
    *("lambda-8.5.14", "lambda-8.6.2", "oscillators-8.6.5"),
]
TO_THE_CUTOFF = ["ph3-8.4.16", "no4a-err-8.6.7"]


@pytest.fixture(autouse=True)
def _runs_are_there():
    need(RUNS.is_dir(), "the reference data in ../shared")


def edited(name, folder, old, new):
    shutil.copytree(RUNS / name, folder / name, copy_function=shutil.copyfile)
    text, count = re.subn(old, new, (RUNS / name / "input").read_text(), count=1)
    assert count == 1
    (folder / name / "input").write_text(text)
    return folder / name


@pytest.mark.parametrize("name", EXACT + TO_THE_CUTOFF)
def test_the_text_gives_the_operator_that_the_program_built(name):
    found = opsvc.inspect(opsvc.load(RUNS / name))
    operator, parameters = found.checks[:2]
    assert (operator.what.split()[0], parameters.what.split()[0]) == ("operator", "parameters")
    assert all(check.agrees for check in found.checks)
    assert operator.difference < (1e-12 if name in EXACT else 1e-7)
    assert operator.tolerance == 1e-12 if name in EXACT else operator.tolerance < 1e-4


def test_a_named_operator_is_checked_too():
    assert opsvc.inspect(opsvc.load(RUNS / "holstein-q13.01", operator="flux11")).checks[0].difference < 1e-12


def test_an_edited_parameter_is_named_with_the_modes_that_it_changes(tmp_path):
    done = invoke("inspect", edited("lambda-8.5.14", tmp_path, "-p omega 1.0", "-p omega 1.001"), "--json")
    assert (done.returncode, [check["agrees"] for check in json.loads(done.stdout)["checks"]]) == (
        0,
        [False, False, True],
    )
    assert "omega is 1.001, and was 1" in done.stderr
    assert "mostly on el." in done.stderr


def test_an_edited_row_and_an_edited_grid_disagree(tmp_path):
    row = opsvc.inspect(opsvc.load(edited("lambda-8.5.14", tmp_path / "row", "S1&3", "S2&3")))
    assert [check.agrees for check in row.checks] == [False, True, True]
    grid = opsvc.inspect(opsvc.load(edited("lambda-8.5.14", tmp_path / "grid", "-25.0", "-24.0")))
    assert not grid.checks[0].agrees
    assert warned(grid, "grids are not those", "X1")


def test_a_compiled_in_surface_comes_from_oper(tmp_path):
    done = invoke("convert", RUNS / "nocl-8.6.4", "--to", "mpo", "--out-dir", tmp_path)
    assert "taken from the run's binary 'oper'" in done.stderr
    assert difference(opsvc.load(RUNS / "nocl-8.6.4/oper"), opsvc.load(tmp_path / "nocl-8.6.4.json")).distance < 1e-11
    for options in ({"format": "mctdh"}, {"params": {"mass_rd": 1}}, {"basis": {"rd": "sin 9 3 6"}}):
        with pytest.raises(opsvc.InputError, match="nocl1um"):
            opsvc.load(RUNS / "nocl-8.6.4", **options)
    stale = edited("nocl-8.6.4", tmp_path, r"(mass_rd\s*=\s*)16", r"\g<1>17")
    assert warned(opsvc.load(stale), "mass_rd is", "edited after the run")


def test_what_cannot_apply_or_is_no_run_is_refused(tmp_path):
    with pytest.raises(opsvc.InputError, match="neither 'input' nor 'oper'"):
        opsvc.load(tmp_path)
    with pytest.raises(opsvc.InputError, match="points cannot apply"):
        opsvc.load(RUNS / "ho1d-8.6.3", format="oper", points=5)
    with pytest.raises(opsvc.InputError, match="Did you mean 'oper'"):
        opsvc.load(RUNS / "ho1d-8.6.3", format="opr")
    with pytest.raises(opsvc.InputError, match="direct dynamics"):
        opsvc.load(RUNS / "refuse-dd-q12.01")


@pytest.mark.slow
def test_a_run_travels_to_the_service(tmp_path):
    folder = RUNS / "lambda-8.5.14"
    binary = {name: {"base64": base64.b64encode((folder / name).read_bytes()).decode()} for name in ("oper", "dvr")}
    with Server(tmp_path, workers=1) as server, opsvc.Client(server.url) as client:
        for path in (folder, folder / "oper", RUNS / "nocl-8.6.4"):
            assert encode(client.inspect(path)) == encode(opsvc.inspect(opsvc.load(path)))
        answer = server.http.post("/v1/inspect", json={"op": (folder / "input").read_text(), "files": binary})
        assert [check["agrees"] for check in answer.json()["checks"]] == [True, True]
        answer = server.http.post("/v1/convert", json={"op": binary["oper"], "files": {"dvr": binary["dvr"]}})
        assert answer.content == encode(client.load(folder / "oper"))
        assert server.http.post("/v1/smi", json={"op": {"base64": "a"}}).status_code == 422


@pytest.mark.parametrize(
    "name", ["fft-ho-q13.01", "holstein-q13.01", "lambda-8.5.14", "oscillators-8.6.5", *TO_THE_CUTOFF]
)
def test_the_start_has_the_energy_that_the_program_printed(name):
    energy = opsvc.inspect(opsvc.load(RUNS / name)).checks[2]
    assert energy.what.startswith("energy")
    assert energy.tolerance == pytest.approx(1e-6 if name.startswith("osc") else 1e-6 / 27.21138386)
    assert energy.difference < 0.6 * energy.tolerance


def test_an_edited_start_disagrees_and_other_times_and_operators_are_not_checked(tmp_path):
    folder = edited("holstein-q13.01", tmp_path, r"(Gauss\s+)-4.0", r"\g<1>-4.1")
    found = opsvc.inspect(opsvc.load(folder))
    assert [check.agrees for check in found.checks] == [True, True, False]
    assert warned(found, "'output' has 0.448988")
    assert len(opsvc.inspect(opsvc.load(folder, operator="flux11")).checks) == 2
    (folder / "output").write_text(re.sub(r"(Time\s*=\s*)0.00", r"\g<1>5.00", (folder / "output").read_text()))
    assert len(opsvc.inspect(opsvc.load(folder)).checks) == 2


def test_an_operator_from_oper_gets_the_start_of_input(tmp_path):
    assert warned(opsvc.inspect(opsvc.load(RUNS / "nocl-8.6.4")), "no start state", "file=nocl0")
    build = "build\nrd gauss 4.315 0 0.0794\nrv HO 2.151 0 0.272,eV 13615.5\ntheta gauss 2.22 0 0.0745\nend-build"
    sop = opsvc.load(edited("nocl-8.6.4", tmp_path, r"(?m)^ *file = nocl0", build))
    centres = {mode.name: mode.grid @ mode.initial**2 for mode in sop.modes}
    assert centres == pytest.approx({"rd": 4.315, "rv": 2.151, "theta": 2.22}, abs=0.01)
