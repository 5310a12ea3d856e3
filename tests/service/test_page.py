"""The page, in headless Chromium."""

import os
import re
import shutil
import subprocess
from xml.etree import ElementTree

import numpy as np
import pytest
from playwright.sync_api import expect, sync_playwright

import opsvc
from benchmarks import inputs
from tests.formats.polynomials import examples
from tests.formats.polynomials.examples import CM, TEXTS, V0
from tests.mctdh.mutation import FILES, INP, OP
from tests.servers import Server, slow
from tests.support import SAMPLES, SHARED, close, need, op_text, section

pytestmark = pytest.mark.slow

expect.set_options(timeout=60_000)


@pytest.fixture(scope="module")
def browser():
    found = os.environ.get("CHROMIUM") or shutil.which("chromium") or shutil.which("chromium-browser")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=need(found, "Chromium (on PATH, or in CHROMIUM)"))


@pytest.fixture
def page(browser):
    """It also holds every test to: no script error, and no request to another host."""
    asked, faults = [], []
    with browser.new_context(permissions=["clipboard-read", "clipboard-write"]) as context:
        page = context.new_page()
        page.on("request", lambda request: asked.append(request.url))
        page.on("pageerror", lambda error: faults.append(error))
        yield page
    assert not faults
    assert {url.split("/")[2].split(":")[0] for url in asked if not url.startswith(("data:", "blob:"))} == {"127.0.0.1"}


def done(page):
    expect(page.locator("#kept")).to_be_visible()
    expect(page.locator("#status")).to_have_text("Done.")


def upload(page, files):
    page.set_input_files(
        "#files", [{"name": name, "mimeType": "text/plain", "buffer": data} for name, data in files.items()]
    )


def choose(page, **options):
    for name, value in options.items():
        page.select_option(f"#{name}", value)
        done(page)


def downloaded(page, button, folder, count=1):
    """The first of the files that a button gives."""
    downloads = []

    def is_last(download):
        downloads.append(download)
        return len(downloads) == count

    with page.expect_download(is_last):
        page.click(button)
    for download in downloads:
        download.save_as(folder / download.suggested_filename)
    return folder / downloads[0].suggested_filename


def test_a_sample_to_its_map_by_pointer_and_keyboard(page, server, tmp_path):
    page.goto(server.url)
    page.select_option("#sample", "pyrazine4.op")
    done(page)
    expect(page.locator("#warnings")).to_contain_text("assumed")
    assert "--" not in page.inner_text("#warnings") and "truncation" not in page.inner_text("#output")
    operator = opsvc.load(SAMPLES / "pyrazine4.op")
    for kind in ("hamiltonian", "interaction"):
        choose(page, of=kind)
        smi = opsvc.smi(operator, of=kind).smi
        page.locator("#map").press("ArrowUp")
        for _ in range(4):
            page.locator("#map").press("ArrowRight")
        assert float(page.inner_text("#readout").removeprefix("v10a and el: ")) == pytest.approx(smi[0, 4], rel=1e-3)
    page.locator("#map").hover(position={"x": 140, "y": 20})
    expect(page.locator("#readout")).to_have_text(f"v10a and v6a: {smi[0, 1]:.3e}".replace("e-0", "e-"))
    table = downloaded(page, "#save-csv", tmp_path)
    assert (np.loadtxt(table, delimiter=",", skiprows=1, usecols=range(1, 6)) == smi).all()
    assert downloaded(page, "#save-map", tmp_path).read_bytes().startswith(b"\x89PNG")


def test_a_gaussian_log_to_an_op(page, server, tmp_path):
    page.goto(server.url)
    page.select_option("#sample", "henon-heiles.op")
    done(page)
    upload(page, {"h2o.log": TEXTS["gaussian"].encode()})
    expect(page.locator("#title")).to_contain_text("Gaussian")
    done(page)
    expect(page.locator("#warnings")).to_contain_text("Coriolis")
    written = downloaded(page, "#download", tmp_path, count=2)
    assert written.name == "h2o.out.op" and "w_Q1 = 1000.0, cm-1" in written.read_text()
    wanted = examples.read(TEXTS["gaussian"]).to_dense()
    close(opsvc.load(written, inp=tmp_path / "h2o.out.basis.inp").to_dense(), wanted)
    expect(page.locator("#kept")).to_contain_text("The conversion is exact")
    for kind in ("mop", "sindo", "vhci", "qcmaquis"):
        choose(page, kind=kind)
        expect(page.locator("#kept")).to_contain_text("names any term that is left out. The format holds no grids")
        close(opsvc.load(downloaded(page, "#download", tmp_path)).to_dense(), wanted)


def test_the_coriolis_terms_are_added_on_request(page, server, tmp_path):
    log = SHARED / "formats/gaussian/h2o_g09.log"
    need(log.exists(), "the reference data in ../shared")
    page.goto(server.url)
    page.get_by_text("Input options").click()
    page.fill("#points", "7")
    page.check("#coriolis")
    upload(page, {"h2o.log": log.read_bytes()})
    done(page)
    written = opsvc.load(downloaded(page, "#download", tmp_path, count=2), points=7)
    close(written.to_dense(), opsvc.load(log, points=7, coriolis=True).to_dense())


@pytest.mark.parametrize(
    ("files", "modes"),
    [({"V.txt": V0, "LVC.template": TEXTS["sharc"]}, 3), ({"a.inp": TEXTS["vhci"]}, 2), ({"PES": TEXTS["watson"]}, 2)],
)
def test_other_programs_files_replace_the_operator(page, server, files, modes):
    page.goto(server.url)
    page.select_option("#sample", "henon-heiles.op")
    done(page)
    upload(page, {name: text.encode() for name, text in files.items()})
    expect(page.locator("#facts")).to_contain_text(f"{modes} modes")


def test_a_run_directory_to_its_checks(page, server):
    folder = SHARED / "run-directories/butatriene-q13.01"
    need(folder.exists(), "the reference data in ../shared")
    page.goto(server.url)
    page.set_input_files("#folder", folder)
    done(page)
    checks = opsvc.inspect(opsvc.load(folder)).checks
    rows = [row.split("\t") for row in page.locator("#checks tr").all_inner_texts()[1:]]
    assert len(checks) == 2 and [(row[0], row[3]) for row in rows] == [(check.what, "agrees") for check in checks]
    assert [float(row[2]) for row in rows] == pytest.approx([check.tolerance for check in checks], rel=0.05)
    page.fill("#op", page.input_value("#op").replace("0.02500", "0.03500"))
    page.click("#run")
    expect(page.locator("#checks")).to_contain_text("DISAGREES")


def test_a_sample_to_its_tree(page, server, tmp_path):
    page.goto(server.url)
    page.select_option("#sample", "pyrazine24.op")
    done(page)
    wanted = opsvc.layout(opsvc.load(SAMPLES / "pyrazine24.op"))
    page.click("#copy-ml")
    assert page.evaluate("navigator.clipboard.readText()") == wanted.ml_basis
    assert len(opsvc.load(SAMPLES / "pyrazine24.op", inp=downloaded(page, "#save-ml", tmp_path)).modes) == 25
    drawn = ElementTree.parse(downloaded(page, "#save-tree", tmp_path)).getroot()
    assert [label.text for label in drawn[1:]] == re.findall(r"\[(\w+)\]", wanted.ml_basis)
    expect(page.locator("#gain")).to_contain_text(f"{100 * wanted.cuts.tree / wanted.cuts.source_tree:.0f}%")
    choose(page, kind="npz")
    page.check("#reorder")
    done(page)
    assert [mode.name for mode in opsvc.load(downloaded(page, "#download", tmp_path)).modes] == wanted.order


@pytest.mark.parametrize(
    ("kind", "cut", "option", "value", "make"),
    [
        ("op", "nspos", "eps", 0.01, opsvc.compress),
        ("natural", "nspos", "eps", 0.01, opsvc.compress),
        ("op", "rows", "max_terms", 15, opsvc.prune),
        ("npz", "rows", "max_terms", 15, opsvc.prune),
        ("npz", "bonds", "max_bond", 3, opsvc.to_mpo),
        ("sop", "bonds", "max_bond", 3, opsvc.to_mpo),
    ],
)
def test_what_is_downloaded_is_what_the_options_show(page, server, tmp_path, kind, cut, option, value, make):
    page.goto(server.url)
    page.get_by_text("Input options").click()
    page.fill("#points", "4")
    page.select_option("#sample", "pyrazine4.op")
    done(page)
    choose(page, cut=cut, kind=kind)
    for name, number in ((option, value), ("weight", 0.5)):
        page.fill(f"#{name}", str(number))
        page.press(f"#{name}", "Tab")
    done(page)
    source = opsvc.load(SAMPLES / "pyrazine4.op", points=4)
    wanted = make(source, weight=0.5, **{option: value})
    shown = re.search(r"up to about (\S+) cm", page.inner_text("#kept"))[1]
    assert float(shown) == pytest.approx(wanted.error.level_error * CM, rel=5e-3) and wanted.error.measured > 1e-3
    assert "move the lowest level" in page.inner_text("#take") and "lowest level" not in page.inner_text("#overview")
    path = downloaded(page, "#download", tmp_path, count=2 if kind == "op" else 1)
    close(opsvc.load(path, points=4 if kind == "op" else None).to_dense(), wanted.to_dense(), 1e-11)


def test_results_go_stale_when_the_input_is_edited(page, server):
    page.goto(server.url)
    page.select_option("#sample", "henon-heiles.op")
    done(page)
    page.locator("#op").press("Enter")
    expect(page.locator("#status")).to_contain_text("input has changed")
    assert page.locator("#output section[inert].stale").count() == 4
    page.click("#run")
    done(page)
    assert page.locator("[inert], .stale").count() == 0


def test_a_large_map_is_zoomed(page, server):
    page.goto(server.url)
    upload(page, {"large.op": inputs.vibronic(99, 2).encode()})
    done(page)
    page.locator("#zoom").press("End")
    page.locator("#map").press("ArrowRight")
    expect(page.locator("#readout")).to_contain_text("Q41 and Q42")


def test_an_upload_with_an_inp_its_downloads_and_its_curl_line(page, server, tmp_path):
    files = {"h.op": OP.encode("utf-16"), "my run.inp": INP.encode()} | {
        name: text.encode() for name, text in FILES.items()
    }
    for name, data in files.items():
        (tmp_path / name).write_bytes(data)
    wanted = opsvc.load(tmp_path / "my run.inp")
    page.goto(server.url)
    upload(page, files)
    done(page)
    expect(page.locator("#modes")).to_contain_text("Leg 2 0 all")
    for kind in ("sop", "npz"):
        choose(page, kind=kind)
        close(opsvc.load(downloaded(page, "#download", tmp_path)).to_dense(), wanted.to_dense(), 1e-11)
    (tmp_path / "h.mpo.npz").unlink()
    choose(page, cut="nspos")
    page.click("#copy")
    need(shutil.which("curl"), "curl")
    subprocess.run(page.evaluate("navigator.clipboard.readText()"), shell=True, check=True, cwd=tmp_path)
    close(opsvc.load(tmp_path / "h.mpo.npz").to_dense(), opsvc.compress(wanted, weight=0.3).to_dense(), 1e-11)


def test_a_folder_sends_a_nested_file_and_not_its_namesake(page, server, tmp_path):
    (tmp_path / "model/refit").mkdir(parents=True)
    files = {
        "h.op": op_text("1 | V | q\n1 | q | 1", "x y", labels="V = read1d{refit/v.dat ascii}"),
        "b.inp": section("PRIMITIVE-BASIS", "x sin 3 1 3\ny sin 2 1 2"),
        "v.dat": "1\n1\n1",
        "refit/v.dat": "4\n6\n9",
        "refit/ascii": "a word of the text, but not a path in it",
    }
    for name, text in files.items():
        (tmp_path / "model" / name).write_text(text)
    wanted = np.diag((np.outer([4, 6, 9], [1, 2]) + np.c_[[1, 2, 3]]).ravel())
    page.goto(server.url)
    page.set_input_files("#folder", tmp_path / "model")
    done(page)
    expect(page.locator("#held")).not_to_contain_text("ascii")
    choose(page, kind="npz")
    close(opsvc.load(downloaded(page, "#download", tmp_path)).to_dense(), wanted)
    page.click("#copy")
    need(shutil.which("curl"), "curl")
    subprocess.run(page.evaluate("navigator.clipboard.readText()"), shell=True, check=True, cwd=tmp_path / "model")
    close(opsvc.load(tmp_path / "model/h.mpo.npz").to_dense(), wanted)


def test_the_files_of_a_dropped_folder_keep_their_paths(page, server):
    page.goto(server.url)
    names = page.evaluate("""async () => {
      const { droppedFiles } = await import(new URL("inputs.js", document.querySelector("script[src]").src));
      const file = (name) => ({ name, file: (give) => give(new File(["1"], name)) });
      const folder = (name, ...all) => ({
        name, isDirectory: true, createReader: () => ({ readEntries: (give) => give(all.splice(0, 1)) })
      });
      const top = folder("model", file("v.dat"), folder("a", folder("b", file("v.dat")), file("natpot")));
      const found = await droppedFiles({ items: [{ kind: "file", webkitGetAsEntry: () => top }], files: [{}] });
      return found.map(({ name }) => name);
    }""")
    assert names == ["v.dat", "a/b/v.dat", "a/natpot"]


def test_a_broken_file_to_its_marked_line(page, server):
    page.goto(server.url)
    page.fill("#op", op_text("1 | KE\n0,5 | q^2"))
    page.click("#run")
    expect(page.locator("#errors mark")).to_have_text("4 0,5 | q^2")
    expect(page.locator("#errors")).to_contain_text("decimal comma")
    page.get_by_role("button", name="Go to line 4").click()
    assert (
        page.evaluate("(({value, selectionStart: a, selectionEnd: b}) => value.slice(a, b))(document.activeElement)")
        == "0,5 | q^2"
    )


def test_markup_in_names_stays_text(page, server):
    name = "<img/src=x/onerror=alert(1)>"
    page.goto(server.url)
    page.fill(
        "#op", section("OP_DEFINE", "title\n<b>bold</b>\nend-title") + op_text("1 |1 q |2 q\n1 |1 q^2", f"{name} y")
    )
    page.click("#run")
    done(page)
    expect(page.locator("#title")).to_have_text("<b>bold</b>")
    expect(page.locator("#pairs")).to_contain_text(name)
    assert page.locator("img, b").count() == 0


def test_long_work_shows_progress(page, server):
    page.goto(server.url)
    upload(page, {"large.op": (slow(1200)["op"] + "#" * 1_000_000).encode()})
    expect(page.locator("#status")).to_contain_text("SRDMs")
    expect(page.locator("#progress")).to_be_visible()
    page.click("#cancel")
    expect(page.locator("#status")).to_have_text("Cancelled.")


def test_the_token_is_asked_for_under_a_prefix(page, tmp_path):
    with Server(tmp_path, token="right", root_path="/group") as server:
        page.goto(f"{server.url}/group")
        page.select_option("#sample", "henon-heiles.op")
        for token, words in (("wrong", "needs its token"), ("right", "not accepted")):
            expect(page.locator("#why")).to_contain_text(words)
            page.fill("#token", token)
            page.press("#token", "Enter")
        done(page)
        expect(page.locator("#curl")).to_contain_text("$OPSVC_TOKEN")


def test_the_api_page_needs_no_other_host(page, server):
    page.goto(f"{server.url}/docs")
    expect(page.get_by_text("Compute the super mutual information")).to_be_visible()
