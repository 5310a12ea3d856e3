"""Every public run whose text can be read and written gives the same operators with the written .op."""

import numpy as np
import pytest

import opsvc
from opsvc import tasks
from opsvc.base.options import InputOptions
from opsvc.base.text.files import Folders, Text
from opsvc.mctdh.run.record import record_of
from tests.support import need, shared

pytestmark = pytest.mark.slow
PATTERNS = (
    "corpus/*/*.inp",
    "cases/*/*.inp",
    "cases/*/input",
    "run-directories/*/input",
    "program-output/runs/*/*.inp",
)


def elements(sop):
    """Between random product states that depend only on the modes' names and sizes. Also the size of their terms."""
    terms = np.tile(sop.coefficients.astype(complex)[:, None], 4)
    for mode, factors, chosen in zip(sop.modes, sop.factors, sop.terms.table(len(sop.modes))):
        random = np.random.default_rng(list(mode.name.encode()))
        kets = random.normal(size=(mode.size, 4))
        bras = kets + 0.3 * random.normal(size=kets.shape)
        values = np.array([(bras * (f[:, None] * kets if f.ndim == 1 else f @ kets)).sum(0) for f in factors])
        terms *= (values / values[0])[chosen]
    return terms.sum(0), np.abs(terms).sum(0)


def assert_same(found, wanted):
    assert {mode.name: mode.size for mode in found.modes} == {mode.name: mode.size for mode in wanted.modes}
    values, scale = elements(wanted)
    assert (np.abs(elements(found)[0] - values) <= 1e-11 * scale).all()


@pytest.mark.parametrize("path", [path for pattern in PATTERNS for path in shared(pattern)])
def test_a_run_gives_the_same_operators(path, tmp_path):
    need(path.exists(), "the reference data in ../shared")

    def read(op, inp, folders, **options):
        texts = (file and Text(file.name, file.read_bytes()) for file in (op, inp))
        return tasks.read(tasks.Input(*texts, Folders(folders), InputOptions(**options)))

    own = (path.parent, path.parent.parent)
    beside = sorted(path.parent.glob("*.op"))
    names_its_op = path.name == "input" or (len(beside) != 1 and b"opname" in path.read_bytes().lower())
    op = None if names_its_op or not beside else beside[0]
    try:
        source = read(op, path, own)
    except opsvc.OpsvcError as error:
        pytest.skip(f"not read: {error.messages[0].cause}")
    try:
        opsvc.save(source, tmp_path / "written.op")
    except opsvc.InputError as error:
        if "it is held as a block for each K" not in str(error):
            raise
        pytest.skip("an angular group cannot be written")
    record = record_of(source)
    choices = [{}, *([{"time": 37.0}, {"time": 900.0}] if record.depends_on_time else [])]
    for options in choices + [{"operator": name} for name in record.other_operators(source)]:
        try:
            wanted = read(op, path, own, **options)
        except opsvc.OpsvcError:
            continue
        assert_same(read(tmp_path / "written.op", path, (*own, tmp_path), **options), wanted)
        assert_same(read(tmp_path / "written.op", tmp_path / "written.basis.inp", (tmp_path,), **options), wanted)


@pytest.mark.parametrize("path", shared("formats/sharc*/**/LVC.template"))
def test_the_dipoles_of_sharc_are_written(path, tmp_path):
    need(path.exists(), "the reference data in ../shared")
    source = opsvc.load(path, points=5)
    opsvc.save(source, tmp_path / "h.op")
    for name in record_of(source).other_operators(source):
        found = opsvc.load(tmp_path / "h.op", inp=tmp_path / "h.basis.inp", operator=name)
        assert_same(found, opsvc.load(path, points=5, operator=name))
