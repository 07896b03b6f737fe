"""One trace, kept in each kind of file."""

import pickle

import numpy as np
import pytest
import skrf
from scipy.io import savemat

import fdopt
from fdopt.cli import main
from tests.support import PROBLEMS

SOURCE = PROBLEMS / "traces" / "synthetic-circulator.s2p"
TRACE = fdopt.read_trace(SOURCE, "S21")
HERTZ, DB, DEGREES = TRACE.frequency_hz, TRACE.gain_db, TRACE.phase_deg
S21 = 10 ** (DB / 20) * np.exp(1j * np.radians(DEGREES))


def lines(*columns, separator=","):
    return "".join(separator.join(map(str, row)) + "\n" for row in zip(*columns, strict=True))


TEXTS = {
    "a.csv": "Freq (Hz),S21 (dB),S21 (deg)\n" + lines(HERTZ, DB, DEGREES),
    "a.cti": f"CITIFILE A.01.00\nNAME DATA\nVAR FREQ MAG {HERTZ.size}\nDATA S[2,1] RI\n"
    f"VAR_LIST_BEGIN\n{lines(HERTZ)}VAR_LIST_END\nBEGIN\n{lines(S21.real, S21.imag)}END\n",
    "a.mdf": "VAR gap = 4\nBEGIN ACDATA\n% freq(real) S[2,1](complex)\n"
    f"{lines(HERTZ, S21.real, S21.imag, separator=' ')}END\n",
}
VARIABLES = {
    "complex": {"freq_MHz": HERTZ / 1e6, "S21": S21, "temperature": DB, "runs": 3},
    "columns": {"f_GHz": HERTZ[:, None] / 1e9, "S21_dB": DB[:, None], "S21_phase_deg": DEGREES},
    "parts": {"s21_im": S21.imag, "s21_re": S21.real, "frequency_hz": HERTZ},
    "crowded": {"f_axis_Hz": HERTZ, "S21": S21, "y": DB, "tx_power_dBm": 0 * DB + 10},
    "matrix": {"freq_Hz": HERTZ, "S": S21[:, None, None] * [[2, 3], [1, 4]]},
}


def save(path, variables):
    savemat(path, variables) if path.suffix == ".mat" else np.savez(path, **variables)
    return path


def assert_same_allocation(trace):
    def solve(one):
        profile = fdopt.IsolationSI(one, fdopt.Band(5, 2.14e9, 20e6), digital_cancellation_db=55)
        same = dict.fromkeys(["uplink_gain", "downlink_gain"], np.full(5, 1e-8))
        same |= dict.fromkeys(["bs_si", "ms_noise", "bs_noise"], 1e-11)
        return fdopt.hsinr_maximum_rate(fdopt.Link(ms_si=profile, ms_budget=1, bs_budget=1, **same))

    got, wanted = solve(trace), solve(TRACE)
    assert got.rate == pytest.approx(wanted.rate, rel=1e-9)
    assert got.p_m == pytest.approx(wanted.p_m, rel=1e-6)


@pytest.mark.parametrize("name", TEXTS)
def test_text_files(read, name):
    assert_same_allocation(read(TEXTS[name], name, "S21"))


@pytest.mark.parametrize("name", ["a.cti", "a.mdf"])
@pytest.mark.parametrize("line", ['"{}"', "{},,", "{};"])
def test_a_dataset_saved_by_a_spreadsheet(read, name, line):
    assert_same_allocation(read("\n".join(map(line.format, TEXTS[name].splitlines())), name, "S21"))


def test_mdif_with_decimal_commas(read):
    assert_same_allocation(read(TEXTS["a.mdf"].replace(".", ","), "a.mdf", "S21"))


@pytest.mark.parametrize("name", ["a.cti", "a.mdf"])
def test_a_cut_dataset_is_refused(read, name):
    with pytest.raises(fdopt.InputError, match="truncated"):
        read(TEXTS[name][:-200], name, "S21")


@pytest.mark.parametrize("suffix", [".mat", ".npz"])
@pytest.mark.parametrize("layout", VARIABLES)
def test_variables_are_found_by_name(tmp_path, layout, suffix):
    path = save(tmp_path / f"a{suffix}", VARIABLES[layout])
    assert_same_allocation(fdopt.read_trace(path, "S21"))


@pytest.mark.parametrize(
    "variables", [VARIABLES["crowded"], {"freq_Hz": HERTZ, "freq_resp": S21, "ch_idx": DB}]
)
def test_the_one_response_needs_no_parameter(tmp_path, variables):
    assert_same_allocation(fdopt.read_trace(save(tmp_path / "a.npz", variables)))


@pytest.mark.parametrize("name", ["iso_dB", "atten_dB", "SIC_dB", "isolation_dB"])
def test_a_positive_loss_is_turned(tmp_path, name):
    with pytest.warns(fdopt.FdoptWarning, match="sign was turned"):
        trace = fdopt.read_trace(save(tmp_path / "a.mat", {"freq_Hz": HERTZ, name: -DB}))
    assert trace.gain_db == pytest.approx(DB)


def test_a_complex_level_in_db_is_refused(tmp_path):
    path = save(tmp_path / "a.mat", {"freq_Hz": HERTZ, "S21_dB": 20 * np.log10(S21)})
    with pytest.raises(fdopt.InputError, match="S21_dB, which is complex"):
        fdopt.read_trace(path)


def test_citi_levels_and_uncertainties(read):
    head, _, _ = TEXTS["a.cti"].replace(" RI", " DB\nDATA U[2,1] RI").partition("\nBEGIN")
    text = f"{head}\nBEGIN\n{lines(DB)}END\nBEGIN\n{lines(S21.real, S21.imag)}END\n"
    assert read(text, "a.cti").gain_db == pytest.approx(DB)


def test_a_network():
    assert_same_allocation(fdopt.read_trace(skrf.Network(str(SOURCE)), "S21"))


@pytest.mark.parametrize("suffix", [".mat", ".npz"])
def test_columns_settle_other_names(tmp_path, suffix):
    path = save(tmp_path / f"a{suffix}", {"a": HERTZ, "b": S21.real, "c": S21.imag})
    with pytest.raises(fdopt.InputError, match="columns="):
        fdopt.read_trace(path)
    columns = {"frequency": "a", "real": "b", "imaginary": "c"}
    assert_same_allocation(fdopt.read_trace(path, columns=columns, frequency_unit="Hz"))


@pytest.mark.parametrize("name", ["a.mat", "a.npz"])
def test_inspect_and_problem_files_take_them(tmp_path, capsys, name):
    assert main(["inspect", str(save(tmp_path / name, VARIABLES["complex"]))]) == 0
    assert "median -22.4 dB" in capsys.readouterr().out
    text = (PROBLEMS / "circulator.toml").read_text()
    (tmp_path / "p.toml").write_text(text.replace("traces/synthetic-circulator.s2p", name))
    got, wanted = map(fdopt.load_link, [tmp_path / "p.toml", PROBLEMS / "circulator.toml"])
    assert fdopt.equal_power(got).rate == pytest.approx(fdopt.equal_power(wanted).rate, rel=1e-9)


def test_nothing_is_unpickled(tmp_path, read):
    class Marks:
        def __reduce__(self):
            return (tmp_path / "opened").touch, ()

    path = save(tmp_path / "a.npz", {**VARIABLES["complex"], "notes": np.array([Marks()])})
    assert fdopt.read_trace(path).gain_db == pytest.approx(DB)
    for name in "b.npz", "b.mat", "b.s2p", "b.ntwk":
        with pytest.raises(fdopt.InputError):
            read(pickle.dumps(Marks()), name)
    assert not (tmp_path / "opened").exists()


def test_version_7_3_is_refused_with_the_command_that_saves_it_again(read):
    with pytest.raises(fdopt.InputError, match=r"v7\.3.*save\(.*'-v7'\)"):
        read(b"MATLAB 7.3 MAT-file".ljust(512) + b"\x89HDF", "a.mat")


@pytest.mark.parametrize("name", ["a.mat", "a.npz"])
def test_a_cut_binary_file_is_refused(tmp_path, read, name):
    with pytest.raises(fdopt.InputError, match="truncated"):
        read(save(tmp_path / name, VARIABLES["parts"]).read_bytes()[:-300], name)
