import random

import numpy as np
import pytest

import fdopt
from tests.support import LAYOUTS, MEASURED, needs_measurements, reference


@needs_measurements
@pytest.mark.filterwarnings("ignore::fdopt.errors.FdoptWarning")
@pytest.mark.parametrize(
    "row", reference("traces"), ids=lambda row: f"{row['file']}-{row['parameter']}"
)
def test_real_files(row):
    if "refused" in row:
        reasons = {
            "it": "phase only",
            "S12": "zero throughout",
            "several": r"S12: median -42\.8 dB",
        }
        with pytest.raises(fdopt.InputError, match=reasons[row["refused"].split()[0]]):
            fdopt.read_trace(MEASURED / row["file"], row["parameter"])
        return
    trace, index = fdopt.read_trace(MEASURED / row["file"], row["parameter"]), row["index"]
    assert trace.frequency_hz.size == row["points"]
    assert trace.frequency_hz[[0, -1, index]] == pytest.approx(
        [row["first_hz"], row["last_hz"], row["frequency_hz"]], rel=1e-11
    )
    assert trace.gain_db[index] == pytest.approx(row["gain_db"], abs=1e-4)
    assert (None if trace.phase_deg is None else trace.phase_deg[index]) == pytest.approx(
        row["phase_deg"], abs=1e-3
    )


@pytest.mark.parametrize("path", LAYOUTS, ids=lambda path: path.name)
def test_every_layout_holds_the_same_trace_and_needs_no_guess(path):
    trace = fdopt.read_trace(path, "s21")
    assert trace.frequency_hz == pytest.approx([1e9, 1.5e9, 2e9], rel=1e-12)
    assert trace.gain_db == pytest.approx([-20, -26.5, -40], abs=1e-5)
    assert (
        trace.phase_deg is None
        if "no-phase" in path.name
        else trace.phase_deg == pytest.approx([10, -100, 170], abs=1e-5)
    )


def random_layout(pick, frequency_hz, responses):
    """The responses, by name, in one of many layouts."""
    delimiter = pick([",", ";", "\t", " ", "   ", ", ", "|"])
    decimal = "." if "," in delimiter else pick(".,")
    unit, scale = pick([("Hz", 1), ("kHz", 1e3), ("MHz", 1e6), ("GHz", 1e9)])
    style = pick(["{}({})", "{} ({})", "{}[{}]", "{}_{}"])
    names, columns = [style.format(pick(["Freq", "Frequency", "f"]), unit)], [frequency_hz / scale]
    for name, h in responses.items():
        angle = pick(
            [("deg", np.angle(h, deg=True)), ("°", np.angle(h, deg=True)), ("rad", np.angle(h))]
        )
        pair = pick(
            [
                [("dB", 20 * np.log10(abs(h))), angle],
                [("lin", abs(h)), angle],
                [("real", h.real), ("imag", h.imag)],
            ]
        )
        for kind, values in pair:
            names.append(style.format(name, kind))
            columns.append(values)
    case, form, end = (
        pick([str, str.upper, str.lower]),
        pick(["{:.12e}", "{:+.12E}", "{:.12f}"]),
        pick(["", delimiter]),
    )
    rows = [
        delimiter.join(form.format(cell).replace(".", decimal) for cell in row) + end
        for row in np.transpose(columns)
    ]
    rows = pick(
        [rows, rows[::-1], rows[1::2] + rows[::2], [*rows[:2], "", *rows[2:]], [*rows, rows[0]]]
    )
    title = pick(
        [[], ["Sweep 3 of 12"], ["! Mesure à 25 °C", ""], ["Points" + delimiter + "201", "# notes"]]
    )
    lines = [
        *title,
        pick(["", "# ", "!"]) + case(delimiter.join(names)) + end,
        *rows,
        *pick([[], [""], ["", "END"]]),
    ]
    return (
        pick(["\n", "\r\n", "\r"])
        .join(lines)
        .encode(pick(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"]))
    )


def test_random_traces_in_random_layouts_read_back(read):
    for seed in range(600):
        rng, pick = np.random.default_rng(seed), random.Random(seed).choice
        size = int(rng.integers(3, 30))
        frequency_hz = np.cumsum(rng.uniform(1e6, 1e8, size)) - pick([0, 5e7])
        names = pick([["S21"], ["S12", "S21"], ["S21", "S11", "S31"]])
        responses = {
            name: 10 ** rng.uniform(-4, 0, size) * np.exp(1j * rng.uniform(-3, 3, size))
            for name in names
        }
        trace = read(random_layout(pick, frequency_hz, responses), "trace.csv", "S21")
        assert trace.frequency_hz == pytest.approx(frequency_hz, abs=0.01), seed
        assert 10 ** (trace.gain_db / 20) * np.exp(
            1j * np.radians(trace.phase_deg)
        ) == pytest.approx(responses["S21"], rel=1e-6), seed


@pytest.mark.parametrize("ports", [1, 2, 4, 11])
@pytest.mark.parametrize("kind", ["s", "y", "z"])
def test_touchstone_with_any_ports_and_kind(read, ports, kind):
    rng, eye = np.random.default_rng(ports), np.eye(ports)
    s = (rng.normal(size=(2, ports, ports)) + 1j * rng.normal(size=(2, ports, ports))) / 20
    z = (eye + s) @ np.linalg.inv(eye - s)  # version 1 stores Z and Y over the reference
    stored = {"s": s, "z": z, "y": np.linalg.inv(z)}[kind]
    lines = [f"# kHz {kind} RI R 50"]
    for frequency, matrix in zip((5, 6), stored, strict=True):
        pairs = [f"{h.real} {h.imag}" for h in (matrix.T if ports == 2 else matrix).ravel()]
        lines += [
            f"{frequency if at == 0 else ''} {' '.join(pairs[at : at + 4])}"
            for at in range(0, len(pairs), 4)
        ]
    for name in f"a.s{ports}p", "a.txt":
        trace = read("\n".join(lines), name, f"S({ports},1)")
        assert trace.gain_db == pytest.approx(20 * np.log10(abs(s[:, -1, 0])))
        assert trace.frequency_hz.tolist() == [5e3, 6e3]


@pytest.mark.parametrize(
    ("text", "guess", "stated", "first"),
    [
        (
            "Frequency,Data\n1e9,-20\n2e9,-30\n",
            "as (Hz|dB)",
            {"frequency_unit": "hz", "magnitude_unit": "db"},
            (1e9, -20),
        ),
        (
            "f (GHz),S21\n1,0.1\n2,0.2\n",
            "linear amplitude",
            {"magnitude_unit": "linear"},
            (1e9, -20),
        ),
        (
            "f (GHz),gain_linear\n1,0.1\n2,0.2\n",
            "power ratio",
            {"magnitude_unit": "power"},
            (1e9, -10),
        ),
        ("Freq,S21 (dB)\n2400,-3\n2500,-4\n", "as MHz", {"frequency_unit": "MHz"}, (2.4e9, -3)),
        (
            "f (GHz),S21 (dB),S21 phase\n1,-3,2\n2,-4,-3\n",
            "as rad",
            {"phase_unit": "rad"},
            (1e9, -3),
        ),
        ("f (GHz),Level (dBm)\n1,-3\n2,-4\n", "0 dBm", {"magnitude_unit": "dB"}, (1e9, -3)),
        (
            "freq  S(2,1)\n1.0 GHz  0.1 / -30.0\n2.0 GHz  0.2 / 50.0\n",
            "linear amplitude|as deg",
            {"magnitude_unit": "linear", "phase_unit": "deg"},
            (1e9, -20),
        ),
        (
            "Freq.\tV(out)\n1.0e9\t6.0e-02,-8.0e-02\n2.0e9\t1.0e-01,2.0e-01\n",
            "as Hz",
            {"frequency_unit": "Hz"},
            (1e9, -20),
        ),
        (
            "1e9 -20 170\n2e9 -30 -90\n",
            "states no unit|names no frequency|magnitude and phase",
            {
                "columns": {"frequency": 1, "magnitude": 2, "phase": 3},
                "frequency_unit": "Hz",
                "magnitude_unit": "dB",
                "phase_unit": "deg",
            },
            (1e9, -20),
        ),
    ],
)
def test_a_guess_warns_and_stating_it_does_not(read, text, guess, stated, first):
    with pytest.warns(fdopt.FdoptWarning, match=guess):
        guessed = read(text)
    for trace in guessed, read(text, **stated):
        assert (trace.frequency_hz[0], trace.gain_db[0]) == pytest.approx(first)


@pytest.mark.filterwarnings("ignore::fdopt.errors.FdoptWarning")
@pytest.mark.parametrize("text", ["1 -20 170\n2 -30 -90\n", "0 1e9 -20\n1 2e9 -30\n"])
def test_whole_gigahertz_are_told_from_a_row_counter(read, text):
    trace = read(text)
    assert (trace.frequency_hz.tolist(), trace.gain_db.tolist()) == ([1e9, 2e9], [-20, -30])


def test_a_positive_loss_is_turned_with_a_warning(read):
    with pytest.warns(fdopt.FdoptWarning, match="sign was turned"):
        assert read("f (GHz),Isolation (dB)\n1,20\n2,25\n").gain_db.tolist() == [-20, -25]


def test_offsets_lie_on_the_band_or_on_a_stated_carrier(read):
    text, band = "Offset (MHz),Gain (dB)\n-1,0\n1,-10\n", fdopt.Band(2, 5e9, 4e6)
    assert read(text).channel_gains(band) == pytest.approx([20 / 11, 2 / 11])
    assert read(text, carrier_hz=2e9).frequency_hz.tolist() == [1.999e9, 2.001e9]


def test_namesakes_that_differ_must_be_told_apart(read):
    text = "freq[Hz];Trc1_S21[dB];Trc2_S21[dB]\n1e9;-1;-41\n2e9;-2;-42\n"
    with pytest.raises(
        fdopt.InputError, match=r"several traces called 'S21'(.|\n)*S21#2: median -41.5"
    ):
        read(text, "a.csv", "S21")
    assert read(text, "a.csv", "Trc2").gain_db[0] == read(text, "a.csv", "S21#2").gain_db[0] == -41


@pytest.mark.parametrize("first", ["Phase (deg)", "Imag"])
def test_a_half_with_no_name_may_come_before_its_trace(read, first):
    second = "dB" if first.startswith("Phase") else "Real"
    header = f"Freq (GHz),{first},S21 {second},{first},S11 {second}\n"
    trace = read(header + "1,0.1,-0.2,0.3,-0.4\n2,0.1,-0.2,0.3,-0.4\n", "t.csv", "S21")
    assert trace.phase_deg == pytest.approx(0.1 if second == "dB" else 153.43495)


@pytest.mark.parametrize(
    ("headings", "cells", "gain_db"),
    [
        ("S21 Lin Mag (mU)", "100", -20),
        ("S21 Lin Mag [µU]", "100", -80),
        ("S21 (mV/V)", "100", -20),
        ("S21 Real (mU),S21 Imag (mU)", "60,80", -20),
        ("S21 Magnitude squared", "0.01", -20),
        ('"dB10(S(2,1)) []"', "-10", -20),
        ('"dB20(S(2,1)) []"', "-10", -10),
    ],
)
def test_a_scale_in_the_unit_is_applied(read, headings, cells, gain_db):
    assert read(f"Freq (GHz),{headings}\n1,{cells}\n2,{cells}\n").gain_db == pytest.approx(gain_db)


@pytest.mark.parametrize(
    "heading", ["Freq (x1e9 Hz)", "Freq/1e9", "Freq [10^9 Hz]", "Freq (10⁹ Hz)"]
)
def test_a_bare_factor_is_refused_until_the_unit_is_stated(read, heading):
    content = f"{heading},S21 (dB)\n1,-20\n2,-20\n"
    with pytest.raises(fdopt.InputError, match="Set frequency_unit"):
        read(content)
    assert read(content, frequency_unit="GHz").frequency_hz.tolist() == [1e9, 2e9]
