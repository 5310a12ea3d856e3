"""Real `oper` files against the text of their runs, and the same files damaged."""

import dataclasses

import numpy as np
import pytest

import opsvc
from opsvc import tasks
from opsvc.base.text.files import Text
from opsvc.mctdh.binary import factors
from opsvc.mctdh.binary.oper import read_oper, stored_parameters
from opsvc.mctdh.binary.quantics import read_quantics
from opsvc.mctdh.binary.records import Records, is_record_file
from opsvc.mctdh.run.record import record_of
from opsvc.mctdh.symbols.factor_labels import calls_of
from opsvc.operators.matrices import dense
from opsvc.tasks.convert import ConvertOptions
from tests.mctdh.binary import mutation
from tests.mctdh.binary.writing import integers, joined, natpot, reals, run_file, split
from tests.support import close, read, warned

SMALL, QUANTICS = "lambda-8.6.2", "fft-ho-q13.01"


def stored(run, operator=None, **files):
    oper, dvr = (Text(name, files[name]) if name in files else run_file(run, name) for name in ("oper", "dvr"))
    return read_oper(oper, dvr, operator)


def refusal(run, operator=None, **files):
    with pytest.raises(opsvc.InputError) as caught:
        stored(run, operator, **files)
    return str(caught.value)


def elements(sop):
    """Between four pairs of random product states, which depend on the modes' names alone."""
    terms = sop.coefficients[:, None]
    for mode, of_mode, chosen in zip(sop.modes, sop.factors, sop.terms.table(len(sop.modes))):
        bras, kets = np.random.default_rng(list(mode.name.encode())).normal(size=(2, 4, mode.size, 2)) @ [1, 1j]
        terms = terms * np.array([(bras @ dense(factor) * kets).sum(axis=1) for factor in of_mode])[chosen]
    return terms.sum(axis=0)


@pytest.mark.parametrize(
    ("run", "operator", "tolerance"),
    [
        ("lambda-8.5.14", None, 1e-12),
        ("oscillators-8.6.5", None, 1e-12),
        ("h2o-8.6.7", "Ex", 1e-12),
        ("no4a-err-8.6.7", None, 1e-12),
        ("nocl-8.6.4", "oper2", 1e-12),
        ("ph3-8.4.16", None, 1e-9),  # the program's cutoff dropped a row
        ("butatriene-q13.01", None, 1e-12),
        ("holstein-q13.01", None, 1e-12),
        ("holstein-q13.01", "flux12", 1e-12),
        ("pyrazine-q13.2", None, 1e-12),
    ],
)
def test_the_stored_operator_is_that_of_the_text(run, operator, tolerance):
    sop, text = stored(run, operator), read(run_file(run, "input").data, operator=operator)
    close(elements(sop), elements(text), tolerance)
    assert sop.warnings == () and sop.title.split() == text.title.split() and sop.options == {"operator": operator}
    modes = {mode.name: mode for mode in text.modes}
    for mode in sop.modes:
        assert (mode.kind, mode.basis) == (modes[mode.name].kind, modes[mode.name].basis.removesuffix(" short"))
        close(mode.grid, modes[mode.name].grid)
    assert all(call.symbol.compared for labels in text.labels for label in labels for call in calls_of(label))


@pytest.mark.parametrize("run", ["butatriene-q13.01", "nocl-8.6.4", QUANTICS])
def test_it_can_be_written_as_text(run):
    sop = stored(run)
    written = tasks.perform(sop, ConvertOptions(to="op"))
    close(elements(read(written.op, written.inp, written.files)), elements(sop), 1e-11)


def test_what_inspect_and_the_checks_are_told():
    sop = stored("holstein-q13.01")
    assert record_of(sop).operators == ("system", "flux11", "flux12", "flux21", "flux22")
    assert warned(opsvc.inspect(sop), "not Hermitian", "oper row")
    assert "Did you mean 'Ex'? The operators are system, Ex" in refusal("h2o-8.6.7", "ex")
    assert [mode.name for mode in stored(QUANTICS).modes] == ["x"]


def test_parameters():
    assert stored_parameters(run_file("pyrazine-q13.2", "oper"))["w10a"] == pytest.approx(0.1139 / 27.21138386, 1e-7)
    records = split(run_file(SMALL, "oper").data)
    records[23] = b"".join(name.ljust(16) for name in (b"a", b"b", b"a", b"b")) + reals([1, 2, 3, 2])
    assert stored_parameters(Text("oper", joined(records))) == {"b": 2}


@pytest.mark.parametrize(
    ("run", "cause"), [("refuse-dd-q12.01", "direct dynamics"), ("refuse-gwp-q13.01", "Gaussian wavepackets")]
)
def test_runs_without_matrices(run, cause):
    assert cause in refusal(run)


@pytest.mark.parametrize("run", [SMALL, QUANTICS])
def test_files_that_are_cut_short_missing_or_of_another_kind(run):
    oper, dvr = (run_file(run, name).data for name in ("oper", "dvr"))
    for name, data in (("oper", oper), ("dvr", dvr)):
        for cut in (data[:5], data[:14], data[:16], data[:1000], data[:-1], joined(split(data)[:-1])):
            assert is_record_file(cut)
            assert refusal(run, **{name: cut}).startswith(f"{name}: error:")
            assert "cut short" in refusal(run, **{name: cut})
        assert "base64" in refusal(run, **{name: data.decode(errors="replace")})
    for other in (dvr, joined(natpot({"x": (2, 0, 1)}, [["x"]], 0, [0])[0]), b"text", b""):
        assert refusal(run, oper=other).startswith("oper: error: this is no oper file")
    assert refusal(run, dvr=oper).startswith("dvr: error: this is no dvr file")
    assert "different runs" in refusal(run, dvr=run_file("lambda-8.5.14", "dvr").data)
    assert is_record_file(oper.decode(errors="replace")) and not is_record_file(b"") and not is_record_file("modes")
    with pytest.raises(opsvc.InputError, match="Put 'dvr' in the same folder"):
        read_oper(Text("oper", oper), None, None)


@pytest.mark.parametrize("run", ["ph3-8.4.16", SMALL, "h2o-8.6.7"])
def test_another_release_is_read_if_a_layout_fits(run):
    sop = stored(run, oper=joined([reals(8.6006), *split(run_file(run, "oper").data)[1:]]))
    assert warned(sop, "release 8.6.6") and (elements(sop) == elements(stored(run))).all()


def test_no_record_can_be_dropped_repeated_or_lengthened():
    records = split(run_file(SMALL, "oper").data)
    for at, record in enumerate(records):
        for instead in ([], [record, record], [record + bytes(8)]):
            if at != 18 or instead == [record + bytes(8)]:  # the title may have any number of lines
                assert refusal(SMALL, oper=joined([*records[:at], *instead, *records[at + 1 :]]))


def with_tag(run, tag, value, at=0):
    """A Quantics file with one integer changed."""
    records = split(run_file(run, "oper").data)
    index = records.index(f"<{tag}>".ljust(32).encode()) + 1
    records[index] = records[index][: 4 * at] + integers(value) + records[index][4 * at + 4 :]
    return joined(records)


@pytest.mark.parametrize(
    ("tag", "value", "at", "words"),
    [
        ("dentype", 1, 0, "density operator"),
        ("lmulpack", 1, 0, "packets"),
        ("lrunml", 1, 0, "multilayer"),
        ("lnpot", 1, 0, "natpot"),
        ("ftime", 3, 0, "depend on time"),
        ("basis", 7, 0, "KLeg"),
        ("nmulpot", 1, 0, "several modes"),
        ("kact", 0, 1, "switched off"),
        ("ktwin", 1, 1, "paired"),
        ("autocap", 1, 0, "switched on during the run"),
        ("kf", 2, 0, "a state that the run lacks"),
        ("hamilton", 99, 0, "a factor that the file lacks"),
        ("hamilton", 3, 0, "column of another"),
        ("diag", 1, 0, "marked as a unit"),
        ("khzahl", 1, 0, "ranges of rows"),
        ("khtot", 1, 0, "does not end with the table"),
        ("dofspf", 2, 0, "two modes for 'x'"),
        ("zhop", 2, 0, "offset"),
        ("hopsdim", 2, 0, "that it states"),
        ("ktot", 2**22, 0, "bytes"),
    ],
)
def test_guards(tag, value, at, words):
    assert words in refusal(QUANTICS, oper=with_tag(QUANTICS, tag, value, at))


@pytest.mark.parametrize(
    ("tag", "value", "words"),
    [
        ("htmtype", 12, "type 12"),
        ("htmtype", 10, "complex"),
        ("htmtype", 8, "14,641 numbers"),
        ("htmtype", 1, "does not hold ones"),
        ("htmmuld", 1, "htmmuld"),
        ("htmshift", 1, "htmshift"),
        ("htmadof", 2, "angular"),
    ],
)
def test_guards_of_a_used_factor(tag, value, words):
    factor = read_quantics(Records(run_file(QUANTICS, "oper").data, "oper")).hamilton[0, 0]
    assert words in refusal(QUANTICS, oper=with_tag(QUANTICS, tag, value, factor - 1))


def test_unknown_tags_and_grids_are_warned_of():
    records = split(run_file(QUANTICS, "oper").data)
    assert warned(stored(QUANTICS, oper=joined([records[0], b"<new>".ljust(32), *records[1:]])), "tags", "new")
    records = split(run_file(SMALL, "dvr").data)
    records[17] = reals([-1, 0.5, 1, 1, 2, 3])
    sop = stored(SMALL, dvr=joined(records))
    assert warned(sop, "no basis line") and (sop.modes[0].basis, sop.modes[0].grid[1]) == (None, 0.5)


def test_an_fft_of_heidelberg_must_show_its_norm():
    """No such file was at hand, so one of Quantics stands in."""
    tables = dataclasses.replace(read_quantics(Records(run_file(QUANTICS, "oper").data, "oper")), is_quantics=False)
    used = [(factor, 0) for factor in tables.hamilton[:, 0].tolist()]
    factors.check_fft_norm(tables, used)
    with pytest.raises(opsvc.InputError, match="FFT"):
        factors.check_fft_norm(dataclasses.replace(tables, data={n: 121 * x for n, x in tables.data.items()}), used)
    (factor,) = (factor for factor, _ in used if tables.by_factor["htmtype"][factor - 1] == 5)
    labels = [label.replace("dqfft^2", "KEfft") for label in tables.recipes.labels]
    with_ke = dataclasses.replace(tables, recipes=dataclasses.replace(tables.recipes, labels=labels))
    factors.check_fft_norm(dataclasses.replace(with_ke, masses=np.array([-0.5, 1])), used)  # p²/2m is then ∂²
    with pytest.raises(opsvc.InputError, match="FFT"):
        factors.check_fft_norm(with_ke, used)
    odd = dataclasses.replace(tables, data={**tables.data, factor: np.fft.fftfreq(121)})
    with pytest.raises(opsvc.InputError, match="odd power"):
        factors.one_dof_matrix(odd, factor, 0)


@pytest.mark.parametrize("run", [SMALL, QUANTICS])
def test_edited_files_are_read_or_refused(run):
    run_file(run, "oper")
    random = np.random.default_rng(0)
    assert {mutation.check((run, name), random.bytes(6)) for name in ("oper", "dvr") * 30} == {True, False}
