"""The command and the format of docs/contributing.md are added to a copy of the package, as that page says."""

import json
import re
import shutil

import pytest

import opsvc
from opsvc import tasks
from opsvc.tasks.command import CommandOptions
from tests.servers import Server
from tests.support import ROOT, op_text, read, run

ENERGIES = "ENERGIES 1 2.5 4\n"


def add_row(table, module, row, opening):
    text = table.read_text()
    assert text.count(opening) == 1
    package = ".".join(table.parent.parts[-2:])
    text = text.replace(opening, f"{opening}    {module}.{row},\n")
    table.write_text(text.replace("import annotations\n", f"import annotations\nfrom {package} import {module}\n"))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Holds the extended package, which is the one that a command started there finds, and two inputs."""
    folder = tmp_path_factory.mktemp("extended")
    for name in ("opsvc", "grammars", "samples"):
        shutil.copytree(ROOT / name, folder / name)
    page = (ROOT / "docs/contributing.md").read_text()
    for path, code in re.findall(r"(?s)<!-- ([\w/]+\.(?:py|lark)) -->\n```\w+\n(.*?)```", page):
        (folder / path).write_text(code)
    add_row(folder / "opsvc/tasks/table.py", "trace", "TRACE", "...] = (\n")
    add_row(folder / "opsvc/formats/table.py", "energies", "ENERGIES", "FORMATS = (\n")
    (folder / "a.txt").write_text(ENERGIES)
    (folder / "b.txt").write_text("ENERGIES 10 20\n")
    (folder / "unit.txt").write_text("2")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PYTHONPATH", str(folder))
        yield folder


@pytest.mark.slow
def test_the_command_line_reaches_both(folder):
    assert "Compute the trace" in run("--help", cwd=folder).stdout
    assert run("trace", "a.txt", "--scale", 3, "--points", 2, cwd=folder).stdout == "Trace: 21\n"
    assert run("trace", "a.txt", "b.txt", "--out-dir", "out", cwd=folder).returncode == 0
    assert [json.loads((folder / f"out/{name}.json").read_text())["value"] for name in "ab"] == [15, 60]
    refused = run("inspect", "a.txt", "--time", 1, cwd=folder)
    assert refused.returncode == 2
    assert "time cannot apply: this is a list of energies" in refused.stderr


@pytest.mark.slow
def test_the_command_line_reaches_the_writer(folder):
    written = run("convert", "a.txt", "--to", "energies", "-o", "doubled.txt", cwd=folder)
    assert "only the diagonal is written" in written.stderr
    assert (folder / "doubled.txt").read_text() == "ENERGIES 2 5 8\n"


def check_the_writer_is_offered(http):
    request = {"op": ENERGIES, "to": "energies"}
    assert http.post("/v1/convert", json=request, headers={"Accept": "text/plain"}).text == ENERGIES
    assert http.post("/v1/convert", json=request).json()["options"]["to"] == "energies"
    to = http.get("/openapi.json").json()["components"]["schemas"]["ConvertRequest"]["properties"]["to"]
    assert to["anyOf"][0]["enum"] == ["sop", "mpo", "npz", "op", "energies", "mop", "sindo", "vhci", "qcmaquis"]
    listed = json.loads(re.search(r"const CONVERSIONS = (.*);", http.get("/page/constants.js").text)[1])
    (entry,) = (entry for entry in listed if entry["to"] == "energies")
    assert (entry["label"], entry["ending"], entry["makes"]) == ("Energies (.txt)", "energies.txt", "text")


@pytest.mark.slow
def test_the_service_reaches_both(folder):
    with Server(folder) as server:
        check_the_writer_is_offered(server.http)
        assert server.http.post("/v1/trace", json={"op": ENERGIES, "scale": 2}).json()["value"] == 15
        job = server.submit("/v1/trace", {"op": ENERGIES, "files": {"unit.txt": "4"}})
        server.reaches(job, "done")
        assert server.http.get(f"{job}/result").json()["value"] == 30
        bad = server.http.post("/v1/smi", files={"op": ("bad.txt", "ENERGIES\n1 x")}).json()
        assert (bad["status"], bad["file"], bad["line"], bad["column"]) == (422, "bad.txt", 2, 3)
        schemas = server.http.get("/openapi.json").json()["components"]["schemas"]
        assert "scale" in schemas["TraceRequest"]["properties"]
        assert "value" in schemas["TraceDocument"]["properties"]
        assert run("trace", "a.txt", "--scale", 3, "--server", server.url, cwd=folder).stdout == "Trace: 45\n"


def test_options_of_no_command_run_none():
    with pytest.raises(KeyError):
        tasks.perform(read(op_text("1.0 | q")), CommandOptions())


@pytest.mark.parametrize("name", sorted(tasks.COMMANDS.keys() - {"convert"}))
def test_each_command_has_its_python_names(name):
    assert name in opsvc.__all__
    assert callable(getattr(opsvc.Client, name))
