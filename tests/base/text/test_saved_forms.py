"""The samples, as editors and other systems save them."""

import re

import pytest

import opsvc
from opsvc.formats.documents.encoding import encode
from tests.support import SAMPLES, op_text, read, refusal, section

PROSE = "Å and é, in the HAMILTONIAN-SECTION below.\nParameter-section follows, by hand\n"
FORMS = {
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16-be": lambda text: ("\ufeff" + text).encode("utf-16-be"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-le"),
    "latin-1": lambda text: ("# é\n" + text.replace(" |", "\xa0|")).encode("latin-1"),
    "windows-1252": lambda text: ("# “a” … | b\n" + text).encode("cp1252"),
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "tabs": lambda text: text.replace(" ", "\t"),
    "no-break spaces": lambda text: text.replace(" ", "\xa0").encode(),
    "empty rows": lambda text: text.replace("\n", "\n \n\n"),
    "padding": lambda text: text.replace("\n", " \n  "),
    "no final newline": lambda text: text.rstrip(),
    "no end marker": lambda text: text.replace("end-operator", "").rstrip(),
    "case": lambda text: re.sub(
        r"\S+-section|end-\w+|^title|^modes|eV", lambda m: m[0].swapcase(), text, flags=re.I | re.M
    ),
    "prose": lambda text: PROSE + text.replace("-section\n", "-section\n" + PROSE) + PROSE,
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("path", sorted(SAMPLES.glob("*.op")), ids=lambda path: path.stem)
def test_each_form_reads_as_the_clean_file(path, form):
    text = path.read_text()
    assert encode(read(FORMS[form](text), points=3)) == encode(read(text, points=3))


@pytest.mark.parametrize("form", FORMS)
def test_the_inp_and_data_files_too(form):
    op, inp = op_text("1 | f", labels="f = read1d{v.dat ascii}"), section("PBASIS", "x sin 2 0 1") + "end-input\n"
    data = "1.5\n2.5\n" if form == "prose" else FORMS[form]("1.5\n2.5\n")
    assert read(op, FORMS[form](inp), {"v.dat": data}).to_dense().diagonal().tolist() == [1.5, 2.5]


def test_a_file_cut_anywhere_is_whole_or_an_error():
    text = (SAMPLES / "henon-heiles.op").read_text()
    end = text.index("end-hamiltonian-section") + len("end-hamiltonian-section")
    for cut in range(end):
        assert isinstance(refusal(text[:cut]), opsvc.InputError)
    assert "cut off" in str(refusal(text[: end - 40]))
    assert len(read(text[:end]).terms) == 22
