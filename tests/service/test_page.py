"""The page, in headless Chromium."""

import json
import os
import shutil
import subprocess

import numpy as np
import pytest
from playwright.sync_api import expect, sync_playwright

import opsvc
from tests.mctdh.mutation import FILES, INP, OP
from tests.servers import Server, slow
from tests.support import SAMPLES, close, need, op_text, section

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


def test_a_sample_to_its_map_by_pointer_and_keyboard(page, server):
    page.goto(server.url)
    page.select_option("#sample", "pyrazine4.op")
    done(page)
    expect(page.locator("#warnings")).to_contain_text("assumed")
    smi = opsvc.smi(opsvc.load(SAMPLES / "pyrazine4.op")).smi
    box = page.locator("#map").bounding_box()
    page.locator("#map").hover(position={"x": box["width"] - 15, "y": 10})
    assert float(page.inner_text("#readout").removeprefix("v10a and el: ")) == pytest.approx(smi[0, 4], rel=1e-3)
    page.locator("#map").press("ArrowDown")
    expect(page.locator("#readout")).to_contain_text("v6a and el")
    expect(page.locator("#kept")).to_contain_text("Nothing is lost")
    page.fill("#eps", "0.02")
    page.press("#eps", "Enter")
    expect(page.locator("#kept")).to_contain_text("Relative error")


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
        page.select_option("#kind", kind)
        with page.expect_download() as download:
            page.click("#download")
        download.value.save_as(tmp_path / download.value.suggested_filename)
        close(opsvc.load(tmp_path / download.value.suggested_filename).to_dense(), wanted.to_dense(), 1e-11)
    page.select_option("#kind", "smi")
    page.click("#copy")
    need(shutil.which("curl"), "curl")
    subprocess.run(page.evaluate("navigator.clipboard.readText()"), shell=True, check=True, cwd=tmp_path)
    np.testing.assert_allclose(
        json.loads((tmp_path / "h.smi.json").read_text())["smi"], opsvc.smi(wanted).smi, atol=1e-14
    )


def test_an_op_comes_with_its_basis(page, server):
    names = []
    page.on("download", lambda download: names.append(download.suggested_filename))
    page.goto(server.url)
    page.select_option("#sample", "henon-heiles.op")
    done(page)
    page.select_option("#kind", "op")
    with page.expect_download(lambda download: download.suggested_filename.endswith(".inp")):
        page.click("#download")
    assert names == ["henon-heiles.out.op", "henon-heiles.out.basis.inp"]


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
