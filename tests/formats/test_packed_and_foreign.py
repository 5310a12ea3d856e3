"""Gzipped files, and files of programs that are not read."""

import gzip
import json

import pytest

import opsvc
from opsvc import tasks
from opsvc.base import limits
from opsvc.base.options import InputOptions
from opsvc.base.text.files import Bundle, Text
from opsvc.formats import table
from opsvc.formats.documents.encoding import encode
from opsvc.workers.requests import parse_request
from tests.formats.polynomials.examples import TEXTS, V0, read
from tests.support import invoke, op_text, section

OP = op_text("2 | q\n0.5 | KE")
INP = section("OPERATOR", "opname = h") + section("PRIMITIVE-BASIS", "x HO 4 0 1 1") + "end-input\n"


def packed(text):
    return gzip.compress(text if isinstance(text, bytes) else text.encode())


@pytest.mark.parametrize("text", [*TEXTS.values(), OP, encode(read(OP, points=2))], ids=[*TEXTS, "op", "json"])
def test_every_text_format_may_be_gzipped(text):
    options = {} if isinstance(text, bytes) else {"points": 2}
    assert encode(read(packed(text), packed(V0), **options)) == encode(read(text, **options))


def test_a_folder_in_which_everything_is_gzipped(tmp_path):
    for name, text in (("h.op", OP), ("run.inp", INP), ("LVC.template", TEXTS["sharc"]), ("V.txt", V0)):
        (tmp_path / f"{name}.gz").write_bytes(packed(text))
    wanted = read(OP, basis={"x": "HO 4 0 1 1"}).to_dense()
    assert (opsvc.load(tmp_path / "run.inp.gz").to_dense() == wanted).all()
    assert (opsvc.load(tmp_path / "h.op.gz", inp=tmp_path / "run.inp.gz").to_dense() == wanted).all()
    assert encode(opsvc.load(tmp_path / "LVC.template.gz", points=2)) == encode(read(TEXTS["sharc"], points=2))
    given = tasks.Input.from_disk(tmp_path / "run.inp.gz", None, InputOptions())
    assert (tasks.read(tasks.Input(given.file, None, table.companions(given))).to_dense() == wanted).all()


def test_an_upload_may_be_gzipped():
    parts = [("op", "run.inp.gz", INP), ("files", "h.op.gz", OP)]
    head = '--edge\r\nContent-Disposition: form-data; name="{}"; filename="{}"\r\n\r\n'
    body = b"".join(head.format(field, name).encode() + packed(text) + b"\r\n" for field, name, text in parts)
    given = parse_request("inspect", "multipart/form-data; boundary=edge", body + b"--edge--\r\n").input
    assert (tasks.read(given).to_dense() == read(OP, basis={"x": "HO 4 0 1 1"}).to_dense()).all()


@pytest.mark.slow
def test_a_result_is_named_as_that_of_the_plain_file(tmp_path):
    (tmp_path / "h.op.gz").write_bytes(packed(OP))
    invoke("inspect", "h.op.gz", "--out-dir", "out", cwd=tmp_path)
    (written,) = (tmp_path / "out").iterdir()
    assert "op" not in written.name.split(".") and json.loads(written.read_text())["format"].startswith("opsvc")


def test_the_extension_under_gz_is_decisive():
    with pytest.raises(opsvc.InputError, match="not valid JSON"):
        tasks.read(tasks.Input(Text("h.json.GZ", packed(OP))))


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (packed(OP)[:-12], "cut off"),
        (packed(OP)[:-2], "cut off"),
        (packed(OP)[:-8] + bytes(8), "damaged"),
        (packed(OP)[:10] + b"\xff" * 40, "damaged"),
        (packed(packed(OP)), "twice"),
    ],
    ids=range(5),
)
def test_a_faulty_archive_is_named(data, cause):
    with pytest.raises(opsvc.InputError, match=cause) as caught:
        read(data)
    assert caught.value.file == "given"


def test_the_limit_holds_once_unpacked_and_ends_the_unpacking(monkeypatch):
    monkeypatch.setattr(limits, "FILE_BYTES", limits.Limit(10_000, "bytes"))
    assert len(read(packed(OP.ljust(10_000))).terms) == 2
    for data in (packed(OP.ljust(10_001)), packed(OP.ljust(10**6))[:-4]):  # the cut is never reached
        with pytest.raises(opsvc.LimitError, match="once unpacked"):
            read(data)
    with pytest.raises(opsvc.LimitError, match="once unpacked"):
        read(TEXTS["sharc"], packed(V0.ljust(10_001)))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("water\nFreq  RHF  STO-3G\nNumber of atoms      I      3\n", "checkpoint file.*Give the log"),
        ("     Welcome to Q-Chem\n$molecule\n", "output of Q-Chem"),
        ("$molecule\n0 1\nHe\n$end\n", "input for Q-Chem"),
        ("PM7 FORCE\nwater\n\nO 0.0 1 0.0 1 0.0 1\n", "input for MOPAC"),
        (" **          MOPAC v22.0.6          **\n", "output of MOPAC"),
        ("  ***  PROGRAM SYSTEM MOLPRO  ***\n", "output of Molpro"),
        ("[Molden Format]\n[FREQ]\n", "Molden"),
        ("water\nO\n\n*CFOUR(CALC=SCF)\n", "input for CFOUR"),
        ("#p hf/sto-3g freq=anharmonic\n\nwater\n\n0 1\nO 0.0 0.0 0.0\n", "input for Gaussian"),
        ("! HF VPT2\n* xyz 0 1\nHe 0 0 0\n*\n", r"input for ORCA.*\.vpt2"),
        ("      * O   R   C   A *\n", r"main output.*\.vpt2"),
        ("\n$orca_hessian_file\n", r"\.hess.*\.vpt2"),
        ("Dear colleague,\nhere is the model.\n", "none of the formats"),
        ("\n", "empty"),
    ],
)
def test_another_file_is_told_what_it_is(text, words):
    with pytest.raises(opsvc.InputError, match=f"(?s){words}") as caught:
        read(text)
    assert "HAMILTONIAN" not in str(caught.value) and caught.value.file == "given"


def test_mctdh_text_is_never_taken_for_another_programs():
    assert len(read("PM7 energies, by Q-Chem, Inc.\n" + "#\n" * 40_000 + OP).terms) == 2
    with pytest.raises(opsvc.InputError, match="no HAMILTONIAN-SECTION"):
        tasks.read(tasks.Input(Text("h.op", section("PARAMETER", "w = 1")), None, Bundle()))
