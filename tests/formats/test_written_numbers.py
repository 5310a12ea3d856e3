"""What the written files hold, read without opsvc."""

import csv
import json

import numpy as np
import pytest

import opsvc
from opsvc.base import limits
from opsvc.operators.results import MctdhText
from tests import dense
from tests.support import close

SOP, MATRIX, SIZES = dense.random_case(3, 3, 8, is_complex=True, sizes=[2, 3, 2])


def document(result, folder):
    opsvc.save(result, folder / "h.json")
    return json.loads((folder / "h.json").read_bytes())


def test_each_file_of_an_smi_holds_the_matrix_to_the_last_digit(tmp_path):
    smi = opsvc.smi(SOP)
    for name in ("m.csv", "m.npy"):
        opsvc.save(smi, tmp_path / name)
    head, *rows = csv.reader((tmp_path / "m.csv").read_text().splitlines())
    assert head == ["mode", "m0", "m1", "m2"] == ["mode", *(row[0] for row in rows)]
    stored = document(smi, tmp_path)
    assert [list(map(float, row[1:])) for row in rows] == np.load(tmp_path / "m.npy").tolist() == stored["smi"]
    close(stored["smi"], dense.smi(MATRIX, SIZES), 1e-10)
    spectra = [dense.spectrum(dense.tensor(MATRIX, SIZES), k) for k in range(3)]
    close(stored["entropies"], list(map(dense.entropy, spectra)), 1e-10)


@pytest.mark.parametrize(
    ("name", "cell"), [("=a", "'=a"), ("+a", "'+a"), (" -a", "' -a"), ("\ta", "'\ta"), ("a-1", "a-1"), ("a", "a")]
)
def test_only_names_that_a_spreadsheet_would_run_are_quoted(name, cell, tmp_path):
    sop = opsvc.SOP.from_products([opsvc.Mode(name, 2)], [(1.0, {name: [1, 2]})])
    opsvc.save(opsvc.smi(sop), tmp_path / "m.csv")
    assert list(csv.reader((tmp_path / "m.csv").read_text().splitlines())) == [["mode", cell], [cell, "0.0"]]


def test_complex_cores_are_indexed_left_row_column_right(tmp_path):
    opsvc.save(SOP, tmp_path / "h.npz")
    with np.load(tmp_path / "h.npz") as stored:
        assert (sorted(stored), stored["modes"].tolist()) == (
            ["core_0", "core_1", "core_2", "modes"],
            ["m0", "m1", "m2"],
        )
        whole = np.einsum("aijb,bklc,cmnd->ikmjln", *(stored[f"core_{k}"] for k in range(3)))
    close(whole.reshape(MATRIX.shape), MATRIX)


@pytest.mark.parametrize(
    "make", [lambda sop: sop, opsvc.to_mpo, lambda sop: opsvc.compress(sop, eps=0, traceless=True)]
)
def test_a_complex_operator_keeps_its_imaginary_parts_in_a_document(make, tmp_path):
    close(dense.from_document(document(make(SOP), tmp_path)), MATRIX, 1e-11)


@pytest.mark.parametrize("name", ["../a.dat", "sub/a.dat", "a\\b.dat", "a.inp", "a\n.dat"])
def test_a_side_file_is_a_dat_beside_its_operator(name, tmp_path):
    (tmp_path / "out/sub").mkdir(parents=True)
    with pytest.raises(opsvc.InputError, match="not a name for a side file"):
        opsvc.save(MctdhText("", "", {name: "1"}, 0), tmp_path / "out/h.op")
    assert not any(path.is_file() for path in tmp_path.rglob("*"))


def test_a_document_of_too_many_numbers_is_refused(tmp_path, monkeypatch):
    sop = dense.built([30], [(1.0, {0: np.arange(900.0).reshape(30, 30)})])
    monkeypatch.setattr("opsvc.base.limits.DENSE_NUMBERS", limits.Limit(899, "numbers"))
    with pytest.raises(opsvc.LimitError, match="this document"):
        opsvc.save(sop, tmp_path / "h.json")
