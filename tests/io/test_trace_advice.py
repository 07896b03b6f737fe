"""Only what is known to be a level is read unasked, and a refusal's advice works when followed."""

import ast
import io
import re

import numpy as np
import pytest
from scipy.io import savemat

import fdopt

HERTZ, DB = np.array([1e9, 2e9, 3e9, 4e9]), np.array([-20.0, -26, -40, -23])
LINEAR = 10 ** (DB / 20)
COMPLEX = LINEAR * np.exp(0.5j)
STACK = DB + np.array([[-1, -2, -3], [0, -4, -5], [-6, -7, -8]])[..., None]  # S21 is `DB`
guessing = pytest.mark.filterwarnings("ignore::fdopt.errors.FdoptWarning")


def lines(*columns, separator=","):
    return "".join(separator.join(map(str, row)) + "\n" for row in zip(*columns, strict=True))


def citi(remarks, form, *columns, name="S[1,1]"):
    return (
        f"CITIFILE A.01.00\n{remarks}\nVAR FREQ MAG 4\nDATA {name} {form}\n"
        f"VAR_LIST_BEGIN\n{lines(HERTZ)}VAR_LIST_END\nBEGIN\n{lines(*columns)}END\n"
    )


def stored(name, **variables):
    file = io.BytesIO()
    savemat(file, variables) if name.endswith("mat") else np.savez(file, **variables)
    return file.getvalue(), name


FORMS = [("DB", []), ("MAG", []), ("DB", [0 * DB]), ("RI", [0 * DB]), ("DBANGLE", [0 * DB])]


@pytest.mark.parametrize(("form", "padding"), FORMS)
@pytest.mark.parametrize("remark", ["#NA FORMAT {}", "! Format: {}", "COMMENT Trace format = {}"])
def test_citi_data_is_in_the_format_that_its_remarks_state(read, remark, form, padding):
    for stated, values in ("LinMag", LINEAR), ("LOGMAG", DB):
        text = citi(remark.format(stated), form, values, *padding)
        assert read(text, "a.cti", "S11").gain_db == pytest.approx(DB)
    with pytest.raises(fdopt.InputError, match="SWR"):
        read(citi(remark.format("SWR"), form, 1 + LINEAR, *padding), "a.cti")


@pytest.mark.parametrize(
    ("name", "form", "padding"), [*(("FORMATTED", *one) for one in FORMS), ("DATA", "DB", [])]
)
def test_positive_citi_data_in_no_stated_format_needs_a_unit(read, name, form, padding):
    for values in 1 + LINEAR, LINEAR:
        with pytest.raises(fdopt.InputError, match=r"magnitude_unit.*SWR"):
            read(text := citi(f"NAME {name}", form, values, *padding), "a.cti")
    assert read(text, "a.cti", magnitude_unit="linear").gain_db == pytest.approx(DB)


def test_citi_data_that_fits_its_form_is_read_in_it(read):
    for text, known in (
        (citi("NAME FORMATTED", "DB", DB), DB),
        (citi("NAME DATA", "DB", -DB, name="S[2,1]"), -DB),
        (citi("#NA FORMAT SWR", "RI", COMPLEX.real, COMPLEX.imag), DB),
    ):
        assert read(text, "a.cti").gain_db == pytest.approx(known)


@pytest.mark.parametrize("names", ["freq S[2,1](complex)", "F n21x n21y"])
@pytest.mark.parametrize("line", ["# GHz S DB R 50", "# AC ( GHZ S DB R 50.0 FC 1 0 )"])
def test_an_mdif_option_line_may_stand_above_begin(read, line, names):
    rows = lines(HERTZ / 1e9, DB, 0 * DB + 30, separator=" ")
    trace = read(f"{line}\n# bench 2\nVAR a = 1\nBEGIN ACDATA\n% {names}\n{rows}END\n", "a.mdf")
    assert trace.frequency_hz == pytest.approx(HERTZ) and trace.gain_db == pytest.approx(DB)


@pytest.mark.parametrize(
    "heading",
    [
        *("SNR (dB)", "S21 (dB/m)", "Loss (dB/100m)", "PSD (dBm/Hz)", "AR (dB)", "Gain (dBi)"),
        *("dB(AxialRatioValue) []", "Signal to noise (dB)", "S21 SNR (dB)", "Ripple (dB)"),
    ],
)
def test_decibels_alone_make_no_level(read, heading):
    with pytest.raises(fdopt.InputError, match="no column"):
        read(f"Freq (Hz),{heading}\n" + lines(HERTZ, DB))
    text = f"Freq (Hz),{heading},Mag (dB)\n" + lines(HERTZ, DB + 7, DB)
    assert read(text).gain_db == pytest.approx(DB)


@pytest.mark.parametrize("heading", ["dB", "Trace 1 (dB)", "Path gain (dB)", "S21/dB", "Level/dB"])
def test_known_levels_are_read_unasked(read, heading):
    assert read(f"Freq (Hz),{heading}\n" + lines(HERTZ, DB)).gain_db == pytest.approx(DB)


ADVISED = {
    "gamma": stored("a.npz", freqs=HERTZ, gamma=COMPLEX),
    "gamma first": stored("a.mat", gamma=COMPLEX, freqs=HERTZ),
    "no names": stored("a.npz", b=COMPLEX, a=HERTZ),
    "stack": stored("a.mat", freq=HERTZ, data=STACK),
    "stack by frequency": stored("a.npz", x=HERTZ, y=np.moveaxis(STACK, 2, 0)),
    "rows": stored("a.npz", freq=HERTZ, horn=np.array([DB, DB - 3])),
    "complex dB": stored("a.mat", freq=HERTZ, S21=DB + 0j),
    "two axes": stored("a.npz", freq_a=HERTZ, freq_b=HERTZ**1.01, S21=COMPLEX),
    "bare parts": stored("a.npz", freq=HERTZ, y=LINEAR * 0.6, data=LINEAR * 0.8),
    "bare matrix": stored("a.mat", m=np.c_[HERTZ, LINEAR * 0.6, LINEAR * 0.8]),
    "second axis": ("No,Horn (dB),Freq (Hz)\n" + lines(range(4), DB, HERTZ), "a.csv"),
    "with phase": ("Freq (Hz),Horn (dB),Horn (deg)\n" + lines(HERTZ, DB, 0 * DB + 9), "a.csv"),
    "zero part": ("No,Freq (Hz),Re,Im\n" + lines(range(4), HERTZ, DB, 0 * DB), "a.csv"),
    "no axis": ("x (m),S21 (dB)\n" + lines(HERTZ, DB), "a.csv"),
    "misfit": ("Freq (Hz),S21 (dB),S21 (deg)\n" + lines(HERTZ, DB), "a.csv"),
    "dataset": (citi("NAME DATA", "RI", COMPLEX.real, COMPLEX.imag, name="horn"), "a.cti"),
    "not linear": ("Freq (Hz),S21 (lin)\n" + lines(HERTZ, DB), "a.csv"),
}


@guessing
@pytest.mark.parametrize(("content", "name"), ADVISED.values(), ids=ADVISED)
def test_following_the_advice_gives_the_trace(read, content, name):
    stated = {}
    for _ in range(3):
        try:
            trace = read(content, name, **stated)
            break
        except fdopt.InputError as error:
            if advice := re.search(r"(columns|magnitude_unit)=(\{.*?\}|'\w+')", str(error)):
                stated[advice[1]] = ast.literal_eval(advice[2])
            else:
                stated["parameter"] = re.search(r"\n  (.+): median -24.5 dB", str(error))[1]
    assert stated and trace.gain_db == pytest.approx(DB)
    assert trace.frequency_hz == pytest.approx(HERTZ)


@pytest.mark.parametrize("variable", ["S_dB", "SdB", "Sparams_dB"])
def test_a_stack_in_decibels_is_read_by_its_name(read, variable):
    content, name = stored("a.mat", freq_Hz=HERTZ, **{variable: STACK})
    assert read(content, name, "S21").gain_db == pytest.approx(DB)
    columns = {"frequency": "freq_Hz", "magnitude": variable}
    trace = read(content, name, "S21", columns=columns, magnitude_unit="dB")
    assert trace.gain_db == pytest.approx(DB)
