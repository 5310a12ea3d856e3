"""A side file is known by where it resolves: on disk, in what the client and Dask send, and in a person's upload."""

import os
import pickle
import tempfile
from dataclasses import replace
from pathlib import Path

import httpx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import opsvc
from opsvc import tasks
from opsvc.base.options import InputOptions
from opsvc.client.remote import _form
from opsvc.formats import table
from opsvc.workers.requests import parse_request
from tests.formats.polynomials.examples import TEXTS, V0
from tests.mctdh.binary.writing import joined, natpot
from tests.support import close, op_text, section, warned

X = np.array([1.0, 2.0, 3.0])
BASIS = section("PRIMITIVE-BASIS", "x sin 3 1 3\ny sin 3 1 3")
INP = section("PRIMITIVE-BASIS", "x sin 3 1 3") + "end-input\n"


def write(folder, files):
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())


def fit(seed):
    records, potential = natpot({"x": (3, 1, 3), "y": (3, 1, 3)}, [["x"], ["y"]], 0, [0, 2], seed=seed)
    return joined(records), potential


def parsed(command, **form):
    request = httpx.Request("POST", "http://opsvc.invalid", **form)
    return parse_request(command, request.headers["content-type"], request.read())


def sent(local):
    return parsed("convert", **_form(tasks.Task(local, tasks.COMMANDS["convert"].options()))).input


def outcome(read):
    try:
        sop = tasks.read(read)
    except opsvc.OpsvcError as error:
        return type(error), str(error)
    return sop.to_dense().tolist(), sop.warnings


def everywhere(path, inp=None, **options):
    """The input, once it is seen to give the same over HTTP and on Dask."""
    local = tasks.Input.from_disk(path, inp, InputOptions(**options))
    on_dask = pickle.loads(pickle.dumps(replace(local, files=table.companions(local))))
    assert outcome(sent(local)) == outcome(on_dask) == outcome(local)
    return local


def diagonal(read):
    return tasks.read(read).to_dense().diagonal()


FOLDERS = ("", "run", "run/a", "run/ops", "run/ops/a")
NAMED_FOLDERS = st.sampled_from((".", "a", "ops", "..", "../run", "ops/a", "a/..", "link", "link/..", "gone"))
DATA_NAMES = ("v.dat", "oper", 'v"%22.dat')
DEFINITIONS = st.one_of(
    st.builds(
        "srffile{{{}, {}}}".format, st.sampled_from("st"), st.sampled_from(("oppath", "default")) | NAMED_FOLDERS
    ),
    st.builds("read1d{{{}/{} ascii}}".format, NAMED_FOLDERS, st.sampled_from(DATA_NAMES)),
    st.builds("read1d{{{} ascii}}".format, st.sampled_from(DATA_NAMES)),
    st.builds("external1d{{{}/xy}}".format, NAMED_FOLDERS),
    st.builds("natpot{{{}}}".format, st.just("name") | NAMED_FOLDERS),
)


@pytest.mark.slow
@settings(max_examples=150)
@given(
    definitions=st.lists(DEFINITIONS, min_size=2, max_size=5),
    used=st.integers(1, 3),
    nested=DEFINITIONS,
    gone=st.sets(st.integers(0, 49), max_size=20),
    oppath=NAMED_FOLDERS,
    grid=st.none() | NAMED_FOLDERS,
    main=st.sampled_from((None, "run/h.op", "run/ops/h.op")),
    inp=st.sampled_from(("run/r.inp", "run/input")),
)
def test_a_remote_run_gives_what_a_local_one_does(definitions, used, nested, gone, oppath, grid, main, inp):
    """Each folder has files of the same names, and no two have the same content."""
    labels = "\n".join(f"V{k} = {definition}" for k, definition in enumerate(definitions))
    rows = "".join(f"\n{k + 1} |1 V{k}" for k in range(len(definitions[:used])))
    files = {}
    for k, folder in enumerate(FOLDERS, 1):
        contents = {name: f"{k}\n{j}\n7\n" for j, name in enumerate(DATA_NAMES)} | {
            "s.srf": op_text(f"{k} | q^2"),
            "t.srf": op_text(f"{k} | q\n1 |1 W", "x y", labels=f"W = {nested}"),
            "xy": f"0 {k}\n2 1\n4 5\n",
            "natpot": fit(k)[0],
            "grid": f"1\n2.{k}\n3\n",
            "p.par": f"c = {k}\nend-parameter-file\n",
            "h.op": op_text(f"{k}*c |2 q{rows}", "x y", labels=labels),
        }
        files |= {str(Path(folder, name)): content for name, content in contents.items()}
    kept = {name: text for k, (name, text) in enumerate(files.items()) if k not in gone or name in (main, "run/p.par")}
    named = section("OPERATOR", f"opname = h\noppath = {oppath}\nparfile = p.par")
    basis = BASIS if grid is None else BASIS.replace("y sin 3 1 3", f"y external 3 {grid}/grid")
    with tempfile.TemporaryDirectory() as temporary:
        root = Path(temporary, "top", "project")
        write(root, kept | {inp: section("RUN", "name = a") + named + basis + "end-input\n"})
        (root / "run/link").symlink_to("ops/a")
        everywhere(root / (main or inp), root / inp if main else None)


def two_surfaces(folder, rows):
    labels = "A = srffile{s, oppath}\nB = srffile{s, .}"
    files = {"ops/h.op": op_text(rows, labels=labels), "ops/s.srf": op_text("2 | q"), "s.srf": op_text("7 | q^2")}
    write(folder, files | {"b.inp": INP})
    return folder / "ops/h.op", folder / "b.inp"


@pytest.mark.parametrize(("rows", "wanted"), [("1 | A\n1 | B", 2 * X + 7 * X**2), ("1 | A", 2 * X)])
def test_two_surfaces_of_one_name_are_two(tmp_path, rows, wanted):
    close(diagonal(everywhere(*two_surfaces(tmp_path, rows))), wanted)


def test_a_surface_may_include_its_namesake_but_not_itself_by_another_name(tmp_path):
    paths = two_surfaces(tmp_path, "1 | A")
    write(tmp_path, {"ops/s.srf": op_text("3 | B")})
    close(diagonal(everywhere(*paths)), 21 * X**2)
    write(tmp_path, {"ops/s.srf": op_text("3 | C", labels="C = srffile{s, ops}")})
    assert "'ops/s.srf' includes itself" in outcome(everywhere(*paths))[1]


def test_a_step_up_from_a_link_leads_where_the_system_goes(tmp_path):
    op = op_text("1 | A", labels="A = srffile{s, link/..}")
    write(tmp_path, {"h.op": op, "b.inp": INP, "s.srf": op_text("1 | q"), "far/s.srf": op_text("5 | q"), "far/a/f": ""})
    (tmp_path / "link").symlink_to("far/a")
    close(diagonal(everywhere(tmp_path / "h.op", tmp_path / "b.inp")), 5 * X)


def test_an_op_beside_input_takes_its_own_surface_before_that_of_the_folder_above(tmp_path):
    op = op_text("1 | A", labels="A = srffile{s, oppath}")
    write(tmp_path, {"run/h.op": op, "run/input": INP, "run/s.srf": op_text("2 | q"), "s.srf": op_text("5 | q")})
    close(diagonal(everywhere(tmp_path / "run/h.op", tmp_path / "run/input")), 2 * X)


NAMESAKE = op_text("1 | V", labels="Old = read1d{w.dat ascii}\nV = read1d{new/w.dat ascii}")


def test_a_namesake_does_not_stand_in_for_a_missing_file(tmp_path):
    write(tmp_path, {"h.op": NAMESAKE, "b.inp": INP, "w.dat": "4\n5\n6"})
    assert "'new/w.dat' is not there" in outcome(everywhere(tmp_path / "h.op", tmp_path / "b.inp"))[1]


def test_a_fallback_warns_everywhere(tmp_path):
    write(tmp_path, {"m.op": op_text("1 | q"), "r.inp": section("OPERATOR", "opname = m\noppath = far") + INP})
    assert warned(tasks.read(everywhere(tmp_path / "r.inp")), "'far/m.op' is not there, so 'm.op' is taken")
    write(tmp_path, {"LVC.template": TEXTS["sharc"], "V0.txt": V0})
    assert warned(tasks.read(everywhere(tmp_path / "LVC.template", points=3)), "so V0.txt is taken")
    write(tmp_path, {"LVC.template": "myV0.txt\n" + TEXTS["sharc"].split("\n", 1)[1]})
    assert warned(tasks.read(everywhere(tmp_path / "LVC.template", points=3)), "so V0.txt is taken")


def test_a_fault_in_an_unused_file_loses_no_other(tmp_path):
    labels = "A = srffile{bad, .}\nB = read1d{big.dat ascii}\nV = read1d{v.dat ascii}"
    write(
        tmp_path, {"h.op": op_text("1 | V", labels=labels), "b.inp": INP, "bad.srf": "LABELS-SECTION\n", "big.dat": ""}
    )
    write(tmp_path, {"v.dat": "4\n5\n6"})
    os.truncate(tmp_path / "big.dat", opsvc.base.limits.FILE_BYTES.most + 1)
    close(diagonal(everywhere(tmp_path / "h.op", tmp_path / "b.inp")), [4, 5, 6])


@pytest.mark.parametrize("name", ['a"b', "a%22b", "a\\\\b", "c:\\v", "v\\", "a=b", "a'b", "éλ", "a+b&c", "oper"])
def test_awkward_names_travel(tmp_path, name):
    op = op_text("1 | V", labels=f"V = read1d{{{name} ascii}}")
    write(tmp_path, {'h".op': op, "b.inp": INP, name: "4\n5\n6"})
    local = everywhere(tmp_path / 'h".op', tmp_path / "b.inp")
    close(diagonal(local), [4, 5, 6])
    assert sent(local).name == local.name


def uploaded(op, files):
    parts = [("op", ("h.op", op)), ("inp", ("b.inp", INP)), *(("files", file) for file in files.items())]
    return parsed("convert", files=parts).input


@pytest.mark.parametrize(("named", "name"), [("new/w.dat", "w.dat"), ('a"b', 'a"b'), ('d/a"b', 'a"b'), ("%22", "%22")])
def test_an_upload_by_last_name_serves_one_name(named, name):
    op = op_text("1 | V\n1 | W", labels=f"V = read1d{{{named} ascii}}\nW = read1d{{./{named} ascii}}")
    close(diagonal(uploaded(op, {name: "4\n5\n6"})), [8, 10, 12])


def test_an_upload_that_an_unused_label_names_serves_no_other():
    assert "would stand for both 'w.dat' and 'new/w.dat'" in outcome(uploaded(NAMESAKE, {"w.dat": "4\n5\n6"}))[1]
    close(diagonal(uploaded(NAMESAKE, {"w.dat": "4\n5\n6", "new/w.dat": "7\n8\n9"})), [7, 8, 9])
    close(diagonal(uploaded(NAMESAKE.replace("1 | V", "1 | Old"), {"w.dat": "4\n5\n6"})), [4, 5, 6])


@pytest.mark.parametrize("folders", [("a", "b"), ("a", "."), (".", "b")])
def test_one_uploaded_fit_does_not_serve_two_operators(folders):
    def compared(folders, *files):
        ops = [op_text("1 |1&2 V", "x y", labels=f"V = natpot{{{folder}}}") for folder in folders]
        parts = [("op", ("A.op", ops[0])), ("other", ("B.op", ops[1])), *files]
        task = parsed("compare", files=parts, data={"basis": "*=sin 3 1 3"})
        return diagonal(task.input), diagonal(task.other)

    (first, v), (second, w) = fit(1), fit(2)
    with pytest.raises(opsvc.InputError, match="'natpot' would stand for both"):
        compared(folders, ("files", ("natpot", first)))
    wanted = v.ravel(), w.ravel()
    close(compared(folders, ("files", ("natpot", first)), ("other_files", ("natpot", second))), wanted)
    whole = [("files", (f"{folder}/natpot", content)) for folder, content in zip(folders, (first, second))]
    close(compared(folders, *whole), wanted)
    close(compared(folders[:1] * 2, ("files", ("natpot", first))), (v.ravel(), v.ravel()))


@pytest.mark.parametrize(("lookups", "words"), [({"v": "1"}, "not a lookup"), ({"inp:v": "2"}, "was not sent")])
def test_a_faulty_lookup_is_named(lookups, words):
    with pytest.raises(opsvc.OpsvcError, match=words):
        parsed("convert", json={"op": NAMESAKE, "files": {"1": "4"}, "lookups": lookups})


@pytest.mark.slow
def test_on_a_real_service(server, tmp_path):
    op, inp = two_surfaces(tmp_path, "1 | A\n1 | B")
    write(tmp_path, {"n.op": NAMESAKE, "w.dat": "4\n5\n6", "ops/m.op": op_text("2 | q\n7 | q^2")})
    write(tmp_path, {"ops/r.inp": section("OPERATOR", "opname = m\noppath = far") + INP})
    with opsvc.Client(server.url) as client:
        close(client.load(op, inp=inp).to_dense().diagonal(), 2 * X + 7 * X**2)
        with pytest.warns(UserWarning, match="'far/m.op' is not there"):
            assert client.compare(op, tmp_path / "ops/r.inp", inp=inp).distance < 1e-12
        with pytest.raises(opsvc.InputError, match=r"'new/w\.dat' is not there"):
            client.load(tmp_path / "n.op", inp=inp)
