"""How angular groups are found, what is refused of them, and what the commands make of them."""

import re

import numpy as np
import pytest

import opsvc
from opsvc.base.notes import WAVENUMBERS
from opsvc.operators.matrices import dense
from tests.support import SHARED, close, need, op_text, read, refusal, section, warned

KLEG = "th KLeg 3 all\nk K -1 1"
TWO = f"{KLEG}\nt2 KLeg 2 all\nk2 K -1 1"
WIGNER = "th Wigner 2 all\nk K -1 1\nm K -1 1"


def files(rows, lines=KLEG, spf=None, modes=None, **more):
    modes = modes or " ".join(line.split()[0] for line in lines.split("\n"))
    return op_text(rows, modes, **more), section("PBASIS", lines) + (section("SPF-BASIS", spf) if spf else "")


def hinted_bases(error):
    return dict(re.findall(r'--basis "(\w+)=([^"]+)"', " ".join(message.hint for message in error.messages)))


def test_every_group_warns_and_is_recorded():
    sop = read(*files("1 | q", f"x HO 2 0 1\n{KLEG}", modes="x"))
    assert warned(sop, "KLeg group of 'th'", "not confirmed")
    assert sop._combined_modes == (("th", "k"),)


def test_the_basis_lines_make_the_group_and_not_the_columns():
    usual = read(*files("1 | j_p | q", WIGNER)).to_dense().reshape(2, 3, 3, 2, 3, 3)
    turned = read(*files("1 | 1 | q | j_p", WIGNER, modes="m k th")).to_dense().reshape(3, 3, 2, 3, 3, 2)
    close(turned.transpose(2, 1, 0, 5, 4, 3), usual)
    close(read(*files("1 | j^2", modes="th")).to_dense(), read(*files("1 | j^2")).to_dense())


def test_equal_lines_get_the_grids_of_their_own_ranges():
    sop = read(*files("1 | j^2", f"{KLEG}\nt2 KLeg 3 all\nk2 K 1 2"))
    close(np.cos(sop.modes[0].grid), np.sqrt(3 / 5) * np.array([-1, 0, 1]))
    close(np.cos(sop.modes[2].grid), np.sqrt(3 / 7) * np.array([-1, 0, 1]))


def test_basis_options_change_a_group():
    wanted = read(*files("1 | j_p", "th KLeg 3 all\nk K 1 2")).to_dense()
    close(read(*files("1 | j_p"), basis={"k": "K 1 2"}).to_dense(), wanted)
    close(read(files("1 | j_p")[0], basis={"k": "K 1 2", "th": "KLeg 3 all"}).to_dense(), wanted)
    assert warned(read(*files("1 | j^2"), basis={"th": "Leg 3 0 all"}), "out of its angular group")
    assert "mode 'k' has no such basis" in str(refusal(*files("1 | j^2"), basis={"k": "HO 3 0 1"}))


@pytest.mark.parametrize("spf", ["x = 2\nth = 2", "x = 2\nk = 2"])
def test_a_group_is_kept_or_dropped_whole(spf):
    rows, lines = "1 | q\n1 | 1 | j^2", f"x HO 2 0 1\n{KLEG}"
    error = refusal(*files(rows, lines, spf))
    assert "a part of the KLeg group th, k" in str(error) and (error.file, error.line) == ("h.inp", 3)
    assert len(read(*files(rows, lines, spf), all_modes=True).modes) == 3
    dropped = read(*files(rows, lines, "x = 2"))
    assert (len(dropped.modes), len(dropped.terms), dropped._combined_modes) == (1, 1, ())
    assert "second KLeg group" in str(refusal(*files("1 | cjpm", TWO, "th, k = 2", parameters="jtot = 1")))


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        ("th KLeg 3 all\nx HO 3 0 1\nk K -1 1", "mode 'x' has no such basis"),
        ("th KLeg 3 odd\nk K -1 1", "both even and odd K"),
        ("th KLeg 3 even\nk K 1 2", "both even and odd K"),
        ("th PLeg 3 all\nk exp 4 2pi", "odd number"),
        ("th PLeg 3 all\nk exp 5 2pi/2", "period 2pi"),
        ("th PLeg 3 all\nk FFT 5 2pi", "type exp"),
        ("th Wigner 3 all\nk K -1 1\nm K 1 2", "omits 0"),
        ("th sphFBR 8 sym\nk phiFBR 4 2", "no grid"),
    ],
)
def test_a_faulty_group_is_refused_at_its_line_and_the_hint_mends_it(lines, words):
    error = refusal(*files("1 | j^2", lines))
    assert words in str(error) and (error.file, error.line) == ("h.inp", 2)
    assert read(*files("1 | j^2", lines), basis=hinted_bases(error))._combined_modes


@pytest.mark.parametrize("symbol", ["j_p", "j_ps"])
def test_the_hint_for_a_symbol_without_its_group_leads_to_an_operator(symbol):
    text = op_text(f"1 | 1 | {symbol}", "r a b c")
    error = refusal(text)
    assert symbol in str(error) and error.line == 3
    assert read(text, basis=hinted_bases(error))._combined_modes[0][:2] == ("a", "b")
    assert not hinted_bases(refusal(op_text(f"1 | {symbol}")))  # no options would do, with one column


@pytest.mark.parametrize(
    ("row", "lines", "words"),
    [
        ("dth1", KLEG, "has no dth1"),
        ("KE", KLEG, "has no dq^2"),
        ("jz", KLEG, "column of K"),
        ("jp", KLEG, "only jp^2"),
        ("j^4", KLEG, "only j^2"),
        ("j_p^2", KLEG, "take a power"),
        ("j_p*j_m", KLEG, "only functions of θ"),
        ("j_p | Jp", KLEG, "multiplies j_p by Jp"),
        ("1 | j_p", KLEG, "column of 'th'"),
        ("2&1 j^2", KLEG, "column of 'th'"),
        ("1&2 j^2", WIGNER, "in this order"),
        ("1&2 j^2", "th Leg 3 0 all\nk K 0 1", "starts none"),
        ("1&2 j^2 |2 q", KLEG, "two cells"),
        ("1&2 y", KLEG, "needs φ"),
        ("j_ps", KLEG, "type Wigner"),
        ("sJp", WIGNER, "type KLeg or PLeg"),
        ("j_p", "th KLeg 3 all\nk K -2 2 2", "steps of 2"),
        ("cjpm", KLEG, "second KLeg group"),
        ("cos*cjpm", TWO, "which θ"),
        ("cjpm | 1 | cos", TWO, "multiplies cjpm by cos"),
    ],
)
def test_a_faulty_row_is_refused_at_its_line(row, lines, words):
    error = refusal(*files(f"1 |1 cos\n1 |{row}", lines, parameters="jtot = 1", labels="y = reY[1,1]"))
    assert words in str(error) and (error.file, error.line) == ("h.op", 4)


def test_jtot_is_asked_for():
    assert "-p jtot" in str(refusal(*files("1 | jpm")))
    assert read(*files("1 | jpm"), params={"jtot": 1}).to_dense().any()


def test_a_symbol_in_a_surface_file():
    def surface(modes):
        return {"s.srf": op_text("2 | j_p", modes) + "end-operator\n"}

    texts = files("1 | s", labels="s = srffile{s, oppath}")
    close(read(*texts, files=surface("th k")).to_dense(), read(*files("2 | j_p")).to_dense())
    assert "a column for each" in str(refusal(*texts, files=surface("th")))


@pytest.mark.parametrize("lines", [KLEG, "th PLeg 3 all\nk exp 3 2pi", "th Wigner 3 all\nk exp 3 2pi\nm K -1 1"])
def test_the_commands_take_a_group(lines, tmp_path):
    rows = "1 | KE\n0.5 | q^2\n0.1 | 1 | j^2\n0.01 | q | j^2\n0.02 | q | cos\n0.03 | 1 | cos^2"
    sop = read(*files(rows, f"x HO 5 0 1\n{lines}"))
    for weight in (1, 0.3):
        close(opsvc.compress(sop, eps=1e-14, weight=weight).to_dense(), sop.to_dense(), 1e-6)
        assert opsvc.compress(sop, max_rank=2, weight=weight).error.level_error > 0
    assert not warned(opsvc.inspect(sop), "Hermitian")
    assert opsvc.smi(sop).smi[1, 2] > 0
    opsvc.save(sop, tmp_path / "h.json")
    again = opsvc.load(tmp_path / "h.json")
    assert again.modes == sop.modes and again.modes[1].basis == lines.split("\n")[0][3:]
    close(again.modes[1].grid, np.arccos(np.polynomial.legendre.leggauss(3)[0]))
    close(again.to_dense(), sop.to_dense())
    with pytest.raises(opsvc.InputError, match="group of mode 'th' cannot be written"):
        opsvc.save(again, tmp_path / "h.op")


def load_case(name):
    need((SHARED / "cases" / name).exists(), "the reference data in ../shared")
    return opsvc.load(SHARED / "cases" / name)


def test_the_rigid_rotors():
    wanted = sorted(j * (j + 1) for k in range(-2, 3) for j in range(abs(k), abs(k) + 3))
    close(np.linalg.eigvalsh(load_case("kleg-rotor/run.inp").to_dense()), wanted)
    close(np.linalg.eigvalsh(load_case("wigner-rotor/run.inp").to_dense())[:10], [0, *[5] * 3, *[7] * 3, *[8] * 3])


def test_the_levels_that_an_author_noted_of_an_asymmetric_top():
    """M is conserved, and the levels of j ≤ 3 lie in M = 0 and |K| ≤ 3."""
    sop = load_case("asymmetric-top/in4.inp")
    noted = np.array(re.findall(r"\d+\.\d+", (SHARED / "cases/asymmetric-top/map.txt").read_text()), dtype=float)
    assert np.prod([mode.size for mode in sop.modes]) == 34_760 and len(noted) == 16
    waves = np.exp(1j * np.outer(sop.modes[1].grid, np.arange(-3, 4))) / np.sqrt(79)
    in_k = [waves.conj().T @ dense(factor) @ waves for factor in sop.factors[1]]
    at_zero = [dense(factor)[5, 5] for factor in sop.factors[2]]
    block = sum(
        coefficient * at_zero[m] * np.kron(dense(sop.factors[0][beta]), in_k[k])
        for coefficient, (beta, k, m) in zip(sop.coefficients, sop.terms.table(3).T)
        if at_zero[m] and np.abs(in_k[k]).max() > 1e-9
    )
    levels = np.linalg.eigvalsh(block) * WAVENUMBERS
    of_low_j = levels[[np.abs(levels - level).argmin() for level in noted]]  # those of j = 4 lie between them
    np.testing.assert_allclose(of_low_j, noted, atol=1e-5, rtol=0)
    np.testing.assert_allclose(levels[:14], np.sort(noted)[:14], atol=1e-5, rtol=0)
