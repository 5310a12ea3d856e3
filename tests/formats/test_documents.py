import io
import json
import pickle
import zipfile

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import opsvc
from opsvc import tasks
from opsvc.formats.documents.decoding import decode
from opsvc.formats.documents.encoding import encode
from opsvc.formats.npz import read_npz
from opsvc.tasks.convert import ConvertOptions
from tests import dense
from tests.support import ROOT, SAMPLES, close

FIXTURES = ROOT / "tests/fixtures/version-1"
ANALYSES = ["smi", "inspection", "levels", "comparison", "layout", "spectrum"]
MAKERS = [
    lambda sop: sop,
    lambda sop: opsvc.compress(sop, max_rank=2),
    lambda sop: opsvc.compress(opsvc.to_mpo(sop)),
    lambda sop: opsvc.to_mpo(sop, max_bond=2),
    lambda sop: opsvc.smi(sop, of="corrected", eps=1e-3),
    lambda sop: tasks.perform(opsvc.SOP(sop.modes, sop.factors, [1.0], [sop.terms[0][:1]]), ConvertOptions(to="op")),
    opsvc.inspect,
]


@given(case=dense.cases(), make=st.sampled_from(MAKERS))
def test_a_document_survives_a_round_trip_exactly(case, make):
    result = make(case[0])
    again = decode(json.loads(encode(result)), "h.json")
    assert type(again) is type(result)
    assert json.loads(encode(again)) == json.loads(encode(result))
    assert len(repr(again)) < 120


@pytest.mark.parametrize("name", ["sop", "natural-sop", "mpo", "natural-mpo", *ANALYSES])
def test_documents_of_version_1_open_whole(name):
    stored = json.loads((FIXTURES / f"{name}.json").read_text())
    loaded = opsvc.load(FIXTURES / f"{name}.json")
    assert without_new_nulls(json.loads(encode(loaded)) | {"producer": stored["producer"]}, stored) == stored
    if name not in ANALYSES:
        close(loaded.to_dense(), dense.from_document(stored))


def test_another_programs_text_of_version_1_opens():
    wanted = opsvc.load(SAMPLES / "pyrazine4.op", points=3).to_dense()
    close(opsvc.load(FIXTURES / "text.json", points=3).to_dense(), wanted)


def without_new_nulls(written, stored):
    """Later releases add keys, which are null or empty for what an earlier one stored."""
    if isinstance(written, list) and isinstance(stored, list) and len(written) == len(stored):
        return list(map(without_new_nulls, written, stored))
    if not (isinstance(written, dict) and isinstance(stored, dict)):
        return written
    kept = (key for key, value in written.items() if key in stored or value not in (None, []))
    return {key: without_new_nulls(written[key], stored.get(key)) for key in kept}


@pytest.mark.parametrize("name", ["mctdh.json", "cores.npz"])
def test_other_files_of_version_1_open_whole(name):
    close(opsvc.load(FIXTURES / name).to_dense(), dense.from_document(json.loads((FIXTURES / "sop.json").read_text())))


def minimal(**changes):
    mode = {
        "name": "x",
        "size": 2,
        "factors": [{"real": [1, 1]}, {"real": [[0, 0], [0, 0]], "imag": [[0, -1], [1, 0]]}],
    }
    return {
        "format": "opsvc.sop",
        "version": 1,
        "modes": [mode],
        "coefficients": {"real": [0.5]},
        "terms": [[[0, 1]]],
        "later": 1,
    } | changes


def test_only_the_operator_is_needed_and_unknown_keys_are_ignored():
    close(decode(minimal(), "h.json").to_dense(), [[0, -0.5j], [0.5j, 0]])


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"version": 2}, "newer opsvc"),
        ({"format": ["opsvc.sop"]}, "not an opsvc document"),
        ({"terms": [[[0, 2]]]}, "factor 2"),
        ({"terms": [[[1, 1]]]}, "mode 1"),
        ({"terms": [[[0, -1]]]}, "pairs"),
        ({"terms": [[[0, 1.5]]]}, "pairs"),
        ({"terms": [[0, 1]]}, "pairs"),
        ({"terms": [[[0, 1], [0, 1]]]}, "twice"),
        ({"terms": []}, "0 terms"),
        ({"coefficients": {"real": ["1"]}}, "numbers"),
        ({"coefficients": {"real": [1], "imag": [1, 2]}}, "differ in shape"),
        ({"modes": []}, "at least one"),
        ({"modes": [{"name": "x", "size": 2, "factors": [{"real": [1, 2]}]}]}, "must be the identity"),
        ({"modes": [{"name": "x", "size": 3, "factors": [{"real": [1, 1]}]}]}, "shape"),
        ({"modes": [{"name": "x", "size": 2, "factors": [{"real": [[1, 1], [1]]}]}]}, "rectangular"),
        ({"modes": [{"name": "x", "factors": []}]}, "modes.0.size"),
    ],
)
def test_faulty_documents(changes, words):
    with pytest.raises(opsvc.InputError, match=words) as caught:
        decode(minimal(**changes), "h.json")
    assert caught.value.file == "h.json"


def test_what_holds_no_operator_and_options_that_cannot_apply():
    with pytest.raises(opsvc.InputError, match="holds no operator"):
        opsvc.smi(opsvc.load(FIXTURES / "smi.json"))
    with pytest.raises(opsvc.InputError, match="points cannot apply"):
        opsvc.load(FIXTURES / "sop.json", points=5)


def archive(**arrays):
    stream = io.BytesIO()
    np.savez_compressed(stream, **arrays)
    return stream.getvalue()


def claiming(shape):
    header, stream = io.BytesIO(), io.BytesIO()
    np.lib.format.write_array_header_1_0(header, {"descr": "<f8", "fortran_order": False, "shape": shape})
    with zipfile.ZipFile(stream, "w") as zipped:
        zipped.writestr("core_0.npy", header.getvalue())
    return stream.getvalue()


CORE = np.ones((1, 2, 2, 1))


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (b"PK\x03\x04 nothing", "not a readable"),
        (pickle.dumps(CORE), "not a readable"),
        (archive(core_0=CORE)[:-30], "not a readable"),
        (archive(core_0=np.array([print], dtype=object)), "pickled"),
        (archive(core_0=CORE, modes=np.array(["x"], dtype=object)), "pickled"),
        (archive(W=CORE), "no core_0"),
        (archive(core_0=CORE, core_2=CORE), "no core_1"),
        (archive(core_0=np.ones((2, 2))), "must be indexed"),
        (archive(core_0=np.ones((1, 2, 3, 1))), "shape"),
        (archive(core_0=np.ones((1, 2, 2, 2)), core_1=CORE), "left bond"),
        (archive(core_0=CORE * np.nan), "not finite"),
        (archive(core_0=CORE, modes=["a", "b"]), "2 modes"),
        (archive(core_0=CORE.astype(str)), "numbers"),
        (claiming((1, 10**5, 10**5, 1)), "passes the limit"),
        (claiming((1, 2, 2, 1)), "not a readable"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_faulty_archives(data, words):
    with pytest.raises(opsvc.OpsvcError, match=words):
        read_npz(data, "h.npz")


def test_cores_are_plain_real_and_hold_the_shift(tmp_path):
    sop = opsvc.load(SAMPLES / "pyrazine4.op", points=3)
    opsvc.save(opsvc.compress(opsvc.to_mpo(sop), traceless=True), tmp_path / "h.npz")
    with np.load(tmp_path / "h.npz", allow_pickle=False) as stored:
        assert stored["modes"].tolist() == ["v10a", "v6a", "v1", "v9a", "el"]
        whole = np.einsum(
            "aijb,bklc,cmnd,dope,eqrf->ikmoqjlnpr", *(stored[f"core_{k}"] for k in range(5)), optimize=True
        )
    assert whole.dtype == float
    close(whole.reshape(162, 162), sop.to_dense())


def test_operators_do_not_change_with_the_arrays_that_they_were_built_from():
    values = np.array([1.0, 2.0])
    sop = opsvc.SOP([opsvc.Mode("x", 2)], [[np.eye(2), values]], [3], [[(0, 1)]])
    values[:] = 0
    close(sop.to_dense(), np.diag([3, 6]))
    with pytest.raises(ValueError, match="read-only"):
        sop.coefficients[0] = 1
