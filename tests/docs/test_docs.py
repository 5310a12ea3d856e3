"""The manual's examples run, its tables are the code's, and it lists the whole public surface."""

import os
import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import opsvc
from benchmarks import paper
from benchmarks.levels import lowest
from tests.servers import Server
from tests.support import ROOT, SAMPLES, SHARED, expected, need

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# A block that a comment precedes is run elsewhere, or cannot be run; the comment says which.
BLOCK = re.compile(r"(?:<!-- ([^\n]*) -->\n)?```(\w*)\n(.*?)```", re.DOTALL)
OUTPUT = re.compile(r"(```sh\n((?:(?!```).)*)```\n\n<!-- output -->\n```text\n).*?```", re.DOTALL)
FIGURES, SAME_PICTURE = ROOT / "docs/figures", 0.015


def blocks(page):
    return [
        (kind, code)
        for note, kind, code in BLOCK.findall(page.read_text())
        if not note and kind in ("sh", "python", "c")
    ]


def check_outputs(page, outputs):
    """A block under `<!-- output -->` is what the block before it prints."""

    def refreshed(found):
        lines = "".join(f"{line.rstrip()}\n" for line in outputs[found[2]].splitlines())
        return f"{found[1]}{lines}```"

    text = OUTPUT.sub(refreshed, page.read_text())
    if os.environ.get("REWRITE_DOCS"):
        page.write_text(text)
    assert text == page.read_text(), "run make docs"


def apart(first, second):
    """The mean difference of two pictures, made so coarse that fonts do not matter."""
    first, second = (np.array(Image.open(path).convert("RGB").resize((40, 40), Image.BOX)) for path in (first, second))
    return np.abs(first / 255 - second / 255).mean()


def check_figures(page, folder):
    for name in re.findall(r'[("]figures/([\w-]+\.png)', page.read_text()):
        if os.environ.get("REWRITE_DOCS"):
            shutil.copy(folder / name, FIGURES / name)
        assert apart(folder / name, FIGURES / name) < SAME_PICTURE, "run make docs"


def test_two_maps_are_not_taken_for_the_same_picture():
    assert apart(FIGURES / "toy-interaction.png", FIGURES / "toy-hamiltonian.png") > 2 * SAME_PICTURE


@pytest.fixture(scope="module")
def address(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("server")) as server:
        yield server.url


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda page: page.stem)
def test_examples_run(page, address, tmp_path):
    shutil.copytree(SAMPLES, tmp_path / "samples")
    (tmp_path / ".venv").symlink_to(sys.prefix)
    python, outputs = "", {}
    for kind, code in blocks(page):
        code = code.replace("http://127.0.0.1:8000", address).replace("8000", address.rsplit(":")[-1])
        if kind == "python":
            python += code
        elif kind == "c":
            (tmp_path / "smi.c").write_text(code)
        else:
            for tool in set(re.findall(r"(?m)^(curl|cc) ", code)):
                need(shutil.which(tool), tool)
            variables = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
            done = subprocess.run(
                ["bash", "-eo", "pipefail", "-c", code], cwd=tmp_path, env=variables, capture_output=True, text=True
            )
            assert done.returncode == 0, code + done.stderr
            assert "./smi " not in code or '"format":"opsvc.smi"' in done.stdout
            outputs[code] = done.stderr + done.stdout
    check_outputs(page, outputs)
    check_figures(page, tmp_path)
    done = subprocess.run([sys.executable, "-c", python], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_tables_are_current_and_links_lead_somewhere(page):
    text = page.read_text()
    assert runpy.run_path(ROOT / "docs/tables.py")["refreshed"](text) == text, "run make docs"
    for target in re.findall(r'(?:\]\(|src=")([\w./-]+\.(?:md|png))', text):
        assert (page.parent / target).exists()


def test_the_public_surface_is_what_the_docs_list():
    text = (ROOT / "docs/python.md").read_text()
    assert all(f"`{name}" in text for name in opsvc.__all__)
    for kind in (
        opsvc.Mode,
        opsvc.SOP,
        opsvc.NaturalSOP,
        opsvc.MPO,
        opsvc.SMI,
        opsvc.Layout,
        opsvc.Inspection,
        opsvc.Client,
    ):
        names = {*dir(kind), *getattr(kind, "__dataclass_fields__", ())}
        assert [name for name in names if not name.startswith("_") and not re.search(rf"[`.]{name}\b", text)] == []


@pytest.mark.slow
def test_the_papers_figures_are_redrawn(tmp_path):
    lines = list(paper.redraw(tmp_path, None))
    assert "pyrazine24: 3 to 4 NSPOs of 441, 0.68% to 0.91%" in lines
    assert re.findall(r"Q\d+–Q\d+", lines[-1])[:3] == ["Q1–Q3", "Q3–Q8", "Q1–Q8"]
    assert len(list(tmp_path.glob("*.png"))) == 11


@pytest.mark.slow
def test_ethylenes_levels_survive_weighted_truncation():
    wanted = expected(SHARED / "models/ethylene12.expected.json")["lowest_levels_cm-1_at_most_3_quanta"]
    sop = opsvc.load(SHARED / "models/ethylene12.op", points=11)
    np.testing.assert_allclose(lowest(sop), wanted, atol=1e-4, rtol=0)
    assert abs(lowest(opsvc.to_mpo(sop, max_bond=30, weight=0.3)) - wanted).max() <= 0.3
    assert abs(lowest(opsvc.prune(sop, max_terms=800, weight=0.3)) - wanted).max() <= 4
