from dataclasses import replace

import numpy as np
import pytest

import opsvc
from tests.support import SAMPLES, invoke, op_text, read

SOP = opsvc.load(SAMPLES / "pyrazine4.op")


@pytest.mark.parametrize(
    ("command", "name", "start"),
    [("smi", "a.png", b"\x89PNG"), ("compress", "a.pdf", b"%PDF"), ("convert", "a.svg", b"<?xml")],
)
def test_each_command_draws(tmp_path, command, name, start):
    assert (
        invoke(
            command, SAMPLES / "pyrazine4.op", "--plot", tmp_path / name, *["--to", "mpo"] * (command == "convert")
        ).returncode
        == 0
    )
    assert (tmp_path / name).read_bytes().startswith(start)


def test_zeros_and_negative_entries_are_shown_as_what_they_are():
    matrix = np.zeros((5, 5))
    matrix[0, 1], matrix[0, 2], matrix[0, 3], matrix[1, 4] = 1e-3, -1e-5, 1e-16, 5.0
    figure = opsvc.plot(replace(opsvc.smi(SOP), smi=matrix + matrix.T), omit=["el"])
    _, negative, positive = (image.get_array() for image in figure.axes[0].images)
    assert (negative.compressed().tolist(), positive.compressed().tolist()) == ([1e-5] * 2, [1e-3] * 2)
    assert [label.get_text() for label in figure.axes[0].get_yticklabels()] == ["v10a", "v6a", "v1", "v9a"]


def test_the_cut_is_drawn_between_what_is_kept_and_what_is_not():
    kept, discarded, cut = opsvc.plot(opsvc.compress(SOP, eps=0.01)).axes[0].lines
    assert kept.get_ydata().min() > cut.get_ydata()[0] == 0.002 > discarded.get_ydata().max()


def test_names_stay_text(tmp_path):
    sop = replace(read(op_text("1 |1 q |2 q\n1 |1 q^2", r"$\frac$ <b>&")), title=r"$\oops$")
    for result in (opsvc.smi(sop), opsvc.compress(sop), opsvc.to_mpo(sop)):
        opsvc.plot(result, tmp_path / "a.svg")
        assert all(text in (tmp_path / "a.svg").read_text() for text in (r">$\frac$<", "&lt;b&gt;&amp;", r">$\oops$<"))


def test_one_mode_draws_and_what_has_no_picture_is_refused(tmp_path):
    sop = read(op_text("1 | q"))
    for result in (opsvc.smi(sop), opsvc.compress(sop), opsvc.to_mpo(sop)):
        opsvc.plot(result, tmp_path / "a.png")
    with pytest.raises(opsvc.InputError, match="no picture"):
        opsvc.plot(sop)
