"""The numbers that a summary prints, against the command's document and against dense calculations."""

import itertools
import json
import re
import signal
from pathlib import Path

import numpy as np
import pytest
from scipy import constants
from typer.testing import CliRunner

import opsvc
from opsvc.base.notes import WAVENUMBERS
from opsvc.cli.commands import app
from opsvc.operators.results import ErrorFigures
from opsvc.tasks import COMMANDS
from tests import dense
from tests.support import SAMPLES, op_text

WAVENUMBERS_IN_A_HARTREE = constants.value("hartree-inverse meter relationship") / 100
NAMES, SIZES = ["v10a", "v6a", "v1", "v9a", "el"], [3, 3, 3, 3, 2]
PYRAZINE = [SAMPLES / "pyrazine4.op", "--points", 3]
SOP = opsvc.load(SAMPLES / "pyrazine4.op", points=3)
MATRIX = SOP.to_dense()
NATURAL = "Sum of products in natural operators (NSPOs): # modes (4 nuclear, 1 electronic), # terms, rms # hartree"
EXACT = "Error: none beyond rounding (under 0.001 cm⁻¹ in the low levels)"


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    handler = signal.getsignal(signal.SIGINT)  # a command installs its own
    yield
    signal.signal(signal.SIGINT, handler)


def printed(*arguments):
    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def summary(*arguments):
    """The lines, with single spaces between the cells of a table."""
    return [" ".join(line.split()) for line in printed(*arguments).splitlines()]


def summary_and_document(*arguments):
    lines = summary(*arguments, "-o", "out.json")
    assert lines.pop() == "Wrote out.json"
    return lines, json.loads(Path("out.json").read_bytes())


def numbers(lines, pattern):
    """The numbers at each # of the one line that fits the pattern."""
    expression = re.escape(pattern).replace(r"\#", r"(-?[\d,.]+(?:e[+-]\d+)?)")
    (found,) = filter(None, (re.fullmatch(expression, line) for line in lines))
    return [float(number.replace(",", "")) for number in found.groups()]


def rows_under(lines, heading, count):
    start = lines.index(heading) + 1
    return [line.split() for line in lines[start : start + count]]


def schmidt_ranks(matrix):
    values = dense.tensor(matrix, SIZES)
    return [int(np.count_nonzero(dense.spectrum(values, *range(k)) > 1e-24)) for k in range(1, len(SIZES))]


def check_errors(lines, document, norm="Hilbert-Schmidt"):
    error = document["error"]
    (level,) = numbers(lines, "Error in the lowest level: up to about # cm⁻¹")
    assert level == pytest.approx(error["level_error"] * WAVENUMBERS_IN_A_HARTREE, rel=5e-3)
    figures = numbers(lines, f"Error ‖O − Õ‖/‖O‖ in the {norm} norm: measured #, bound #")
    assert figures == pytest.approx([error["measured"], error["bound"]], rel=5e-3)
    assert error["norm"] == norm.lower()
    assert EXACT not in lines
    return level, figures[0]


def check_errors_against_the_matrix(lines, document):
    level, measured = check_errors(lines, document)
    cut = dense.from_document(document)
    assert measured == pytest.approx(np.linalg.norm(cut - MATRIX) / np.linalg.norm(MATRIX), rel=5e-3)
    assert level >= abs(np.linalg.eigvalsh(cut)[0] - np.linalg.eigvalsh(MATRIX)[0]) * WAVENUMBERS_IN_A_HARTREE > 0.01


def check_ranks(lines, document, spectra):
    rows = rows_under(lines, "mode NSPOs kept share discarded weight", len(NAMES))
    for row, name, size, mode, spectrum in zip(rows, NAMES, SIZES, document["modes"], spectra, strict=True):
        kept = len(mode.get("nspos") or mode["operators"])
        assert row[:4] == [name, str(kept), "of", str(size * size)]
        assert float(row[4].removesuffix("%")) == pytest.approx(100 * kept / size**2, abs=0.005)
        assert float(row[5]) == pytest.approx(sum(spectrum[kept:]), rel=0.05, abs=1e-14)


def weight_line(ratio, document):
    assert "el" in document["uniform_modes"]
    return f"Weighted with R = {ratio}; uniform on {', '.join(document['uniform_modes'])}"


def dense_spectra(matrix):
    return [dense.spectrum(dense.tensor(matrix, SIZES), k) for k in range(len(SIZES))]


def test_inspect_counts_what_the_file_has(tmp_path):
    rows = "1 |1 q\n2 |1 q^2 |2 S1&2\n3 |1 dq^2\n4 |1 q |2 S1&1\n5 |1 q^2"
    (tmp_path / "h.op").write_text(op_text(rows, "x el"))
    lines, document = summary_and_document("inspect", "h.op", "--points", 7)
    assert lines == [
        "2 modes (1 nuclear, 1 electronic), 5 terms, Hermitian",
        "Operators: system",
        "mode kind size basis factors terms",
        "x grid 7 HO 7 0 1 1 4 5",
        "el electronic 2 el 2 3 2",
        "In MCTDH, an estimated 3 terms with 5 factors",
        "1 warning",
    ]
    assert [(mode["size"], mode["factors"], mode["terms"]) for mode in document["modes"]] == [(7, 4, 5), (2, 3, 2)]
    assert (document["terms"], document["hermitian"], len(document["warnings"])) == (5, True, 1)


def test_inspect_says_when_an_operator_is_not_hermitian(tmp_path):
    (tmp_path / "h.op").write_text(op_text("1 | dq"))
    assert summary("inspect", "h.op")[0] == "1 mode, 1 term, not Hermitian"


def test_inspect_of_plain_cores_gives_the_largest_bond_and_no_terms():
    opsvc.save(SOP, "h.npz")
    lines, document = summary_and_document("inspect", "h.npz")
    assert lines[0] == f"5 modes, an MPO with the largest bond {max(schmidt_ranks(MATRIX))}, Hermitian"
    assert document["bonds"] == schmidt_ranks(MATRIX)
    assert rows_under(lines, "mode kind size basis factors terms", 5) == [
        [name, mode["kind"], str(size), "not", "known", str(mode["factors"]), "-"]
        for name, size, mode in zip(NAMES, SIZES, document["modes"])
    ]


def test_an_uncut_compression_has_no_error_shift_or_weight():
    lines, document = summary_and_document("compress", *PYRAZINE)
    assert lines[0] == "Pyrazine: 4 modes, 2 states"
    rms = np.linalg.norm(MATRIX) / len(MATRIX) ** 0.5
    assert numbers(lines, NATURAL) == pytest.approx([5, 28, rms], rel=5e-6)
    assert (lines[2], len(lines)) == (EXACT, 5 + len(NAMES))
    check_ranks(lines, document, dense_spectra(MATRIX))


@pytest.mark.parametrize("cut", [("--eps", 0.01), ("--max-rank", 2)])
def test_a_lossy_compression(cut):
    lines, document = summary_and_document("compress", *PYRAZINE, *cut)
    check_errors_against_the_matrix(lines, document)
    check_ranks(lines, document, dense_spectra(MATRIX))


def test_the_shift_is_the_mean_level_and_the_rms_is_without_it():
    lines, document = summary_and_document("compress", *PYRAZINE, "--traceless")
    levels = np.linalg.eigvalsh(MATRIX)
    assert numbers(lines, "Shift: # hartree") == pytest.approx([levels.mean()], rel=1e-9)
    wanted = [5, len(document["terms"]), levels.std()]
    assert numbers(lines, NATURAL) == pytest.approx(wanted, rel=5e-6)


def test_a_weighted_compression_says_so():
    lines, document = summary_and_document("compress", *PYRAZINE, "--max-rank", 2, "--weight", 0.3)
    check_errors(lines, document, "weighted")
    check_ranks(lines, document, [mode["eigenvalues"] for mode in document["modes"]])
    assert lines[-2] == weight_line(0.3, document)


def test_a_weight_on_every_mode_names_none_as_uniform():
    assert summary("smi", SAMPLES / "henon-heiles.op", "--points", 4, "--weight", 0.5)[-1] == "Weighted with R = 0.5"


def test_an_mpo_is_compressed_to_a_natural_mpo():
    opsvc.save(opsvc.to_mpo(SOP), "h.json")
    lines, document = summary_and_document("compress", "h.json", "--max-rank", 2)
    bonds = schmidt_ranks(dense.from_document(document))
    assert lines[1] == f"Natural MPO: 5 modes (4 nuclear, 1 electronic), largest bond {max(bonds)}"
    assert numbers(lines, "Bonds: # # # #") == bonds
    check_errors_against_the_matrix(lines, document)
    check_ranks(lines, document, dense_spectra(MATRIX))


def test_a_compression_in_another_format_says_what_the_file_holds():
    lines = summary("compress", *PYRAZINE, "-o", "h.npz")
    assert lines[-2:] == [
        f"Written as MPO: 5 modes (4 nuclear, 1 electronic), largest bond {max(schmidt_ranks(MATRIX))}",
        "Wrote h.npz",
    ]


def check_pairs(lines, matrix):
    pairs = sorted(itertools.combinations(range(len(NAMES)), 2), key=lambda pair: -abs(matrix[pair]))
    rows = rows_under(lines, "mode mode SMI", 10)
    assert [row[:2] for row in rows] == [[NAMES[a], NAMES[b]] for a, b in pairs]
    assert [float(row[2]) for row in rows] == pytest.approx([matrix[pair] for pair in pairs], rel=5e-5)


@pytest.mark.parametrize("as_mpo", [False, True])
def test_the_smi_lists_the_strongest_pairs(as_mpo):
    opsvc.save(opsvc.to_mpo(SOP) if as_mpo else SOP, "h.json")
    lines = summary("smi", "h.json")
    rms = np.linalg.norm(MATRIX) / len(MATRIX) ** 0.5
    assert numbers(lines, "SMI of H: # modes (4 nuclear, 1 electronic), rms # hartree") == pytest.approx(
        [5, rms], rel=5e-6
    )
    check_pairs(lines, dense.smi(MATRIX, SIZES))
    assert (lines[2], len(lines)) == ("Strongest pairs:", 15)
    assert "--of interaction" in lines.pop()


def test_the_smi_of_a_propagator_names_its_step():
    lines = summary("smi", *PYRAZINE, "--of", "propagator", "--dt", 7)
    assert numbers(lines, "SMI of 1 − iΔt·H, Δt = #: # modes (4 nuclear, 1 electronic), rms # (no unit)")[:2] == [7, 5]
    check_pairs(lines, dense.smi(np.eye(len(MATRIX)) - 7j * MATRIX, SIZES))


def test_a_corrected_weighted_and_lossy_smi():
    lines, document = summary_and_document("smi", *PYRAZINE, "--of", "corrected", "--weight", 0.4, "--eps", 0.05)
    heading = numbers(lines, "Corrected SMI of 1 − iΔt·H, Δt = #: # modes (4 nuclear, 1 electronic), rms # (no unit)")
    assert heading == pytest.approx([0.1, 5, document["rms"]], rel=5e-6)
    check_errors(lines, document, "weighted")
    check_pairs(lines, np.array(document["smi"]))
    assert lines[-1] == weight_line(0.4, document)


def test_one_mode_has_no_pairs_and_no_bonds_and_two_have_one(tmp_path):
    (tmp_path / "one.op").write_text(op_text("3 | S1&2", "el"))
    assert summary("smi", "one.op") == ["SMI of H: 1 mode, rms 3 hartree"]
    assert summary("convert", "one.op", "-o", "h.npz")[:3] == ["MPO: 1 mode, largest bond 1", EXACT, "Bonds: none"]
    assert summary("inspect", "h.npz")[0] == "1 mode, an MPO with the largest bond 1, Hermitian"
    (tmp_path / "two.op").write_text(op_text("1 |1 S1&2\n1 |2 S1&2", "a b"))
    assert numbers(summary("smi", "two.op"), "a b #") == pytest.approx([np.log(2)], rel=5e-5)


@pytest.mark.parametrize("target", [("--to", "mpo", "-o", "h.json"), ("-o", "h.npz")])
def test_an_exact_mpo_has_the_schmidt_ranks_as_bonds(target):
    bonds = schmidt_ranks(MATRIX)
    assert summary("convert", *PYRAZINE, *target)[1:] == [
        f"MPO: 5 modes (4 nuclear, 1 electronic), largest bond {max(bonds)}",
        EXACT,
        f"Bonds: {' '.join(map(str, bonds))}",
        f"Wrote {target[-1]}",
    ]


def test_a_cut_mpo():
    lines, document = summary_and_document("convert", *PYRAZINE, "--to", "mpo", "--max-bond", 3)
    assert lines[1] == "MPO: 5 modes (4 nuclear, 1 electronic), largest bond 3"
    assert numbers(lines, "Bonds: # # # #") == schmidt_ranks(dense.from_document(document))
    check_errors_against_the_matrix(lines, document)


def test_a_weighted_mpo():
    lines, document = summary_and_document("convert", *PYRAZINE, "--to", "mpo", "--eps", 0.01, "--weight", 0.3)
    assert numbers(lines, "Bonds: # # # #") == document["bonds"]
    check_errors(lines, document, "weighted")
    assert lines[-1] == weight_line(0.3, document)


def test_a_sop_whole_pruned_and_from_an_mpo():
    assert (
        summary("convert", *PYRAZINE, "-o", "h.json")[1]
        == "Sum of products: 5 modes (4 nuclear, 1 electronic), 28 terms"
    )
    lines, document = summary_and_document("convert", *PYRAZINE, "--max-terms", 12)
    assert (lines[1], len(document["terms"])) == ("Sum of products: 5 modes (4 nuclear, 1 electronic), 12 terms", 12)
    check_errors_against_the_matrix(lines, document)
    opsvc.save(opsvc.to_mpo(SOP), "mpo.json")
    lines, document = summary_and_document("convert", "mpo.json", "--to", "sop")
    assert numbers(lines, "Sum of products: # modes (4 nuclear, 1 electronic), # terms") == [5, len(document["terms"])]


def test_mctdh_text_counts_its_rows_and_side_files(tmp_path):
    products = [(2.0, {0: [1, 4, 2]}), (3.0, {1: [5, 1, 1]}), (0.5, {0: [1, 4, 2], 1: [5, 1, 1]})]
    opsvc.save(dense.built([3, 3], products), "h.json")
    lines = summary("convert", "h.json", "-o", "h.op")
    assert lines[0] == "MCTDH operator: 3 rows, 2 side files"
    assert lines[-1].startswith("Wrote h.op, h.basis.inp, ")
    assert set(lines[-1].removeprefix("Wrote ").split(", ")) == {path.name for path in tmp_path.iterdir()} - {"h.json"}


@pytest.mark.parametrize(
    ("bound", "level_in_wavenumbers", "line"),
    [
        (0.25, None, "Error in the lowest level: not known"),
        (0.25, 12345.0, "Error in the lowest level: up to about 12,300 cm⁻¹"),
        (0.0, 0.0011, "Error in the lowest level: up to about 0.0011 cm⁻¹"),
        (2e-10, 0.0009, "Error in the lowest level: up to about 0.0009 cm⁻¹"),
        (5e-11, 0.0009, EXACT),
    ],
)
def test_only_what_is_small_in_both_norm_and_level_is_called_exact(bound, level_in_wavenumbers, line, monkeypatch):
    level = level_in_wavenumbers and level_in_wavenumbers / WAVENUMBERS_IN_A_HARTREE
    figures = ErrorFigures(bound, bound / 2, level_error=level)
    monkeypatch.setattr("opsvc.engine.reducing.driver._error_of", lambda *_: figures)
    lines = summary("compress", *PYRAZINE)
    assert lines[2] == line
    in_norm = f"Error ‖O − Õ‖/‖O‖ in the Hilbert-Schmidt norm: measured {bound / 2:.2e}, bound {bound:.2e}"
    assert (in_norm in lines) == (line != EXACT)


def test_the_hartree_in_wavenumbers_is_the_physical_one():
    assert pytest.approx(WAVENUMBERS_IN_A_HARTREE, rel=1e-9) == WAVENUMBERS


@pytest.mark.parametrize("command", [*COMMANDS, "serve", "samples"])
def test_help_has_an_example_and_no_python_types(command):
    text = printed(command, "--help")
    assert f"Examples:\n  opsvc {command} " in text and not re.search(r"<\w|[{}]", text)


@pytest.mark.parametrize(
    ("arguments", "hint"), [(["a.op", "a.inp"], "--inp a.inp"), (["a.op", "-o", "smi.png"], "--plot smi.png")]
)
def test_a_likely_slip_is_pointed_to_its_flag(arguments, hint):
    result = CliRunner().invoke(app, ["smi", *arguments])
    assert result.exit_code == 2 and hint in result.output


def test_a_long_chain_is_not_printed_in_full():
    Path("h.op").write_text(
        op_text("\n".join(f"1 |{k} q |{k + 1} q" for k in range(1, 99)), " ".join(f"m{k}" for k in range(99)))
    )
    lines = summary("convert", "h.op", "--points", 2, "-o", "h.npz")
    assert "Bonds: 2 3 3 3 3 3 3 3 … 3 3 3 3 3 3 3 2 (98 in all, with a mean of 3.0)" in lines
