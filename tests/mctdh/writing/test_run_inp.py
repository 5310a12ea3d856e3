"""`convert --run`: a whole input file, read back by the reader that the public runs check."""

import json
import re

import numpy as np
import pytest

import opsvc
from opsvc.base.notes import WAVENUMBERS
from tests.support import SAMPLES, SHARED, close, invoke, need, op_text, section, shared

# Two displaced oscillators on each of two states. The lower state is the second, with its minimum at (−0.5, 0).
VIBRONIC = op_text(
    """0.01 |1 KE
0.005 |1 q^2
0.004 |2 KE
0.002 |2 q^2
0.2 |3 S1&1
0.005 |1 q |3 S2&2
-0.01 |1 q |3 S1&1
0.001 |2 q |3 S1&2""",
    "x y el",
)
OSCILLATOR = op_text("0.01 |1 KE\n0.005 |1 q^2\n0.004 |2 KE\n0.002 |2 q^2\n0.001 |1 q |2 q", "x y")


def converted(folder, text, *flags):
    (folder / "h.op").write_text(text)
    done = invoke("convert", "h.op", "-o", "new.op", *flags, cwd=folder)
    assert done.returncode == 0, done.stderr
    return done, opsvc.load(folder / "new.inp")


def centres(operator):
    return [float(np.abs(mode.initial) ** 2 @ mode.grid) for mode in operator.modes if mode.kind == "grid"]


@pytest.mark.parametrize(
    ("flags", "state", "centre"),
    [
        (["--run", "relaxation"], 2, -0.5),
        (["--run", "propagation", "--state", "1"], 1, -0.5),
        (["--run", "propagation", "--state", "2", "--from-state", "1"], 2, 1.0),
        (["--run", "propagation", "--state", "2", "--from-state", "0"], 2, 0.0),
        (["--run", "propagation", "--from-state", "0"], 1, 0.0),
    ],
)
def test_the_start_is_the_ground_state_of_the_surface_that_is_named(tmp_path, flags, state, centre):
    _, written = converted(tmp_path, VIBRONIC, *flags)
    np.testing.assert_allclose(centres(written), [centre, 0], atol=1e-7)
    assert np.argmax(written.modes[2].initial) == state - 1
    gradient = {1: -0.01, 2: 0.005}[state]
    energy = 0.007 + 0.005 * centre**2 + gradient * centre + 0.2 * (state == 1)
    inspection = opsvc.inspect(written)
    assert inspection.initial_energy == pytest.approx(energy, abs=1e-9)
    assert not inspection.warnings


def test_a_model_without_its_ground_state_is_pointed_out(tmp_path):
    done, _ = converted(tmp_path, (SAMPLES / "pyrazine4.op").read_text(), "--run", "propagation", "--points", "9")
    assert "--from-state 0" in done.stderr
    assert "ground state of state 1, placed on state 2" in done.stdout


@pytest.mark.parametrize(
    ("basis", "line"),
    [
        ("HO 25 0 1 1", "HO 0.7 1.3 2.0 1.0"),
        ("FFT 64 -6 6", "gauss -1.0 -2.5 0.4"),
        ("Leg 30 0 all", "gauss 2.0 0.0 0.2"),
        ("exp 15 2pi", "HO 0.0 0.0 0.0"),
        ("sin 9 -3 3", "euclid 4"),
    ],
)
def test_the_sources_own_start_is_kept(tmp_path, basis, line):
    kinetic = "j^2" if basis.startswith("Leg") else "KE"
    inp = section("PRIMITIVE-BASIS", f"x {basis}") + section("INIT_WF", f"build\nx {line}\nend-build")
    (tmp_path / "h.inp").write_text(inp)
    text = op_text(f"0.01 |1 {kinetic}\n-0.05 |1 cos")
    done, written = converted(tmp_path, text, "--inp", "h.inp", "--run", "propagation")
    source = opsvc.load(tmp_path / "h.op", inp=tmp_path / "h.inp")
    close(written.modes[0].initial, source.modes[0].initial, 1e-7)
    close(written.to_dense(), source.to_dense())
    assert "overlap" not in done.stderr


def test_a_start_that_is_no_gaussian_is_written_with_its_overlap(tmp_path):
    inp = section("PRIMITIVE-BASIS", "x HO 15 0 1 1") + section("INIT_WF", "build\nx HO 0 0 1 1 pop=3\nend-build")
    (tmp_path / "h.inp").write_text(inp)
    done, written = converted(tmp_path, op_text("1 |1 KE\n0.5 |1 q^2"), "--inp", "h.inp", "--run", "propagation")
    source = opsvc.load(tmp_path / "h.op", inp=tmp_path / "h.inp")
    assert f"an overlap of only {abs(written.modes[0].initial @ source.modes[0].initial):.2f}" in done.stderr


def test_the_times_follow_the_vibrations(tmp_path):
    converted(tmp_path, OSCILLATOR, "--run", "propagation")
    # The periods are 15 and 38 fs.
    assert "tfinal = 100.0  tout = 0.5" in (tmp_path / "new.inp").read_text()


def test_no_mode_gets_more_functions_than_it_can_use(tmp_path):
    converted(tmp_path, OSCILLATOR, "--run", "relaxation", "--basis", "x=HO 4 0 1 1")
    assert re.findall(r"(?m)^[xy] += (\d+)$", (tmp_path / "new.inp").read_text()) == ["4", "4"]


def test_many_modes_get_the_layouts_tree_and_an_integrator_for_it(tmp_path):
    source = opsvc.load(SAMPLES / "henon-heiles.op", points=7)
    opsvc.save(source, tmp_path / "new.op", run="relaxation")
    text = (tmp_path / "new.inp").read_text()
    assert opsvc.layout(source).ml_basis in text
    assert "\nVMF\n" in text
    assert not opsvc.inspect(opsvc.load(tmp_path / "new.inp")).warnings


def test_a_hole_on_the_users_own_grid_is_warned_of(tmp_path):
    text = op_text("0.01 |1 KE\n0.005 |1 q^2\n0.001 |1 q^3")
    done, _ = converted(tmp_path, text, "--run", "relaxation", "--basis", "x=sin 60 -8 5")
    assert "falls below the start at the edge of the grid of x" in done.stderr
    done, written = converted(tmp_path, text.replace("0.001 ", "0.0005 "), "--run", "relaxation")
    assert np.linalg.eigvalsh(written.to_dense())[0] * WAVENUMBERS == pytest.approx(1090, abs=5)


def test_only_an_input_that_opsvc_wrote_and_nobody_edited_is_replaced(tmp_path):
    converted(tmp_path, OSCILLATOR, "--run", "relaxation")
    converted(tmp_path, OSCILLATOR, "--run", "propagation")
    inp = tmp_path / "new.inp"
    assert "\npropagation\n" in inp.read_text()
    operator = (tmp_path / "new.op").read_text()
    for own in (inp.read_text().replace("100.0", "300.0"), "# mine\n"):
        inp.write_text(own)
        done = invoke("convert", "h.op", "-o", "new.op", "--run", "relaxation", "--points", "5", cwd=tmp_path)
        assert done.returncode == 1
        assert "new.inp" in done.stderr
        assert (inp.read_text(), (tmp_path / "new.op").read_text()) == (own, operator)


def test_the_document_holds_the_input(tmp_path):
    done, _ = converted(tmp_path, OSCILLATOR, "--run", "relaxation", "--json")
    assert json.loads(done.stdout)["run_inp"] == (tmp_path / "new.inp").read_text().partition("\n")[2]


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--run", "relaxation", "-o", "x.npz"], "needs an .op"),
        (["--state", "1", "-o", "x.op"], "without --run"),
        (["--run", "relaxation", "--state", "3", "-o", "x.op"], "has 2 states"),
        (["--run", "relaxation", "-o", "my file.op"], "opname cannot name"),
    ],
)
def test_what_cannot_apply_is_refused(tmp_path, flags, words):
    (tmp_path / "h.op").write_text(VIBRONIC)
    done = invoke("convert", "h.op", *flags, cwd=tmp_path)
    assert done.returncode == 2
    assert words in done.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["h.op"]


def test_a_mode_on_one_point_keeps_its_symbols(tmp_path):
    (tmp_path / "h.op").write_text(op_text("0.01 |1 KE\n0.3 |1 q^2 |2 q^2\n0.2 |1 q |2 q", "x t"))
    assert invoke("convert", "h.op", "--basis", "t=HO 1 0 1 1", "-o", "new.op", cwd=tmp_path).returncode == 0
    wider = {"basis": {"*": "HO 4 0 1 1"}}
    close(opsvc.load(tmp_path / "new.op", **wider).to_dense(), opsvc.load(tmp_path / "h.op", **wider).to_dense())


def keywords(text):
    """Those outside the sections that list modes."""
    bodies = re.findall(r"(?ims)^\s*(?:run|operator|integrator|init_wf)-section(.*?)^\s*end-\w+-section", text)
    return set(re.findall(r"(?<![\w.=])[a-z][a-z_/-]+\d?\b", re.sub(r"#.*|= *\S+", "", "".join(bodies)).lower()))


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["relaxation", "propagation"])
@pytest.mark.parametrize(
    "path", [*shared("formats/gaussian/*.log"), *shared("formats/orca-vpt2/*"), *shared("formats/sharc-lvc/*/LVC*")]
)
def test_another_programs_file_gives_a_pair_that_inspect_passes(tmp_path, path, kind):
    need(path.exists(), "the reference data in ../shared")
    assert invoke("convert", path, "--run", kind, "-o", "new.op", cwd=tmp_path).returncode == 0
    done = invoke("inspect", "new.inp", cwd=tmp_path)
    assert (done.returncode, done.stderr) == (0, "")
    assert "Energy of the start" in done.stdout
    public = set().union(*(keywords(inp.read_text(errors="replace")) for inp in SHARED.glob("corpus/*/*.inp")))
    written = keywords((tmp_path / "new.inp").read_text())
    assert {kind, "tfinal", "opname", "build"} <= written <= public
