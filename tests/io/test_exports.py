"""Layouts in which a column is easily taken for something that it is not."""

import numpy as np
import pytest

import fdopt
from fdopt.cli import main
from tests.support import DATA, reference

EXPORTS = DATA / "exports"
guessing = pytest.mark.filterwarnings("ignore::fdopt.errors.FdoptWarning")


def rows(*cells, separator=","):
    return "".join(separator.join(map(str, [f, *cells])) + "\n" for f in (1e9, 2e9, 3e9))


@guessing
@pytest.mark.parametrize("row", reference("exports"), ids=lambda row: row["file"])
def test_exports(row):
    if "refused" in row:
        for stated in {}, {"magnitude_unit": "dB"}:  # a unit must not silence the refusal
            cause = row["refused"] + ("|Touchstone" if stated else "")
            with pytest.raises(fdopt.InputError, match=cause):
                fdopt.read_trace(EXPORTS / row["file"], row["parameter"], **stated)
        return
    trace, index = fdopt.read_trace(EXPORTS / row["file"], row["parameter"]), row["index"]
    assert (trace.frequency_hz.size, trace.frequency_hz[0]) == (row["points"], row["first_hz"])
    assert trace.gain_db[index] == pytest.approx(row["gain_db"], abs=1e-4)
    phase = None if trace.phase_deg is None else trace.phase_deg[index]
    assert phase == pytest.approx(row["phase_deg"], abs=1e-3)


@guessing
@pytest.mark.parametrize(
    ("name", "columns"),
    [
        ("five_column.s1p", {"magnitude": 4, "phase": 5}),
        ("bare_real_imag_one_quadrant.txt", {"real": 2, "imaginary": 3}),
    ],
)
def test_the_remedy_gives_the_right_trace(name, columns):
    trace = fdopt.read_trace(EXPORTS / name, columns={"frequency": 1, **columns})
    assert trace.frequency_hz[0] == pytest.approx(2.43e9)
    assert (trace.gain_db[2], trace.phase_deg[2]) == pytest.approx((-24.2, -26), abs=1e-3)


def test_a_sweeps_labels_name_its_traces(capsys):
    path = EXPORTS / "sweep_labels_lost.csv"
    assert main(["inspect", str(path)]) == 0
    printed = capsys.readouterr().out
    assert "gap='4mm'" in printed and "gap='9mm'" in printed
    assert fdopt.read_trace(path, "S21 gap=9mm").gain_db[2] == -24.2


@pytest.mark.parametrize(
    "heading", ["Z (Ohm)", "Reactance", "C (pF)", "Humidity", "Q factor", "Group delay (ns)"]
)
def test_a_column_that_is_not_understood_is_no_trace(read, heading):
    with pytest.raises(fdopt.InputError, match="no column"):
        read(f"Freq (Hz),{heading}\n" + rows(-30))
    trace = read(f"Freq (Hz),{heading},S21 (dB)\n" + rows(-30, -12))
    assert trace.gain_db.tolist() == [-12] * 3 and trace.phase_deg is None


@pytest.mark.parametrize(
    ("form", "filler"), [("DB", -200), ("DB", -300), ("DB", -999), ("MA", 1e-15), ("RI", 1e-10)]
)
def test_a_filler_is_refused(read, form, filler):
    with pytest.raises(fdopt.InputError, match="did not measure"):
        read(f"# Hz S {form} R 50\n" + rows(filler, 0, separator=" "), "a.s1p")


@pytest.mark.parametrize("level", [-20, -120])
def test_a_flat_trace_is_read(read, level):
    trace = read("# Hz S DB R 50\n" + rows(level, 0, separator=" "), "a.s1p")
    assert trace.gain_db == pytest.approx([level] * 3)


def test_one_port_rows_are_not_glued_into_two_port_records(read):
    text = "# Hz S DB R 50\n" + "".join(f"{1e9 + k} -20 5\n" for k in range(201))
    with pytest.raises(fdopt.InputError, match=r"\.s1p"):
        read(text, "a.s2p", "S21")


def version_2(ports, keywords, cells, end="[End]\n"):
    return (
        f"[Version] 2.0\n# Hz S RI R 50\n[Number of Ports] {ports}\n[Number of Frequencies] 3\n"
        f"{keywords}\n[Network Data]\n{rows(*cells, separator=' ')}{end}"
    )


@pytest.mark.parametrize(
    "order", ["D1,2 D3,4 C1,2 C3,4", "D1,3 D2,4 C1,3 C2,4", "C3,4 D1,2 C1,2 D3,4"]
)
def test_mixed_mode_names_follow_the_pairs(read, order):
    matrix = np.arange(1, 17).reshape(4, 4) / 20
    text = version_2(4, f"[Mixed-Mode Order] {order}", [f"{v} 0" for v in matrix.flat])
    slots = [(entry[0], 1 if entry[1] == "1" else 2) for entry in order.split()]
    for i, j in np.ndindex(4, 4):
        name = f"S{slots[i][0]}{slots[j][0]}{slots[i][1]}{slots[j][1]}"
        assert read(text, "a.ts", name).gain_db[0] == pytest.approx(20 * np.log10(matrix[i, j]))


@pytest.mark.parametrize(("form", "s31"), [("Lower", 0.4), ("Upper", 0.3)])
def test_a_triangle_is_mirrored(read, form, s31):
    text = version_2(3, f"[Matrix Format] {form}", [f"0.{v} 0" for v in range(1, 7)])
    for name in "S31", "S13":
        assert read(text, "a.ts", name).gain_db[0] == pytest.approx(20 * np.log10(s31))


def test_a_version_2_file_cut_in_its_last_number_is_refused(read):
    with pytest.raises(fdopt.InputError, match="truncated"):
        read(version_2(1, "", [0.1, 0.125], end="")[:-2], "a.ts")


def test_port_impedances_in_comments_are_the_references(read):
    z, z0 = np.array([[60.0, 6], [6, 90]]), np.array([50, 75])
    text = "[Version] 2.0\n# Hz Z RI\n[Number of Ports] 2\n[Two-Port Data Order] 12_21\n"
    text += "[Network Data]\n" + rows(*(f"{v} 0" for v in z.flat), separator=" ").replace(
        "\n", "\n! Port Impedance 50 0 75 0\n"
    )
    s21 = 2 * z[1, 0] * np.sqrt(z0.prod()) / np.linalg.det(z + np.diag(z0))
    assert read(text + "[End]\n", "a.ts", "S21").gain_db[0] == pytest.approx(20 * np.log10(s21))


def test_a_series_resistor_in_h_form(read):
    trace = read("# Hz H RI R 50\n" + rows("2 0 -1 0 1 0 0 0", separator=" "), "a.s2p", "S21")
    assert trace.gain_db == pytest.approx([20 * np.log10(0.5)] * 3)  # 100 Ω between 50 Ω ports
    assert trace.phase_deg == pytest.approx([0] * 3)


@pytest.mark.parametrize(
    "heading", ["Pressure data", "Channel width", "Noise Figure (dB)", "Re(Y),Im(Y)", "S11 (H)"]
)
def test_a_known_word_does_not_make_a_trace_of_another_quantity(read, heading):
    with pytest.raises(fdopt.InputError, match="no column"):
        read(f"Freq (Hz),{heading}\n" + rows(*[-0.3] * len(heading.split(","))))


@pytest.mark.parametrize(
    "heading", ["Y-axis", "Trace A", "Max Hold", "IL", "Corrected Data", "Frequency Response"]
)
def test_the_usual_names_of_a_trace_are_read_with_a_warning(read, heading):
    with pytest.warns(fdopt.FdoptWarning, match="read as dB"):
        assert read(f"Freq (Hz),{heading}\n" + rows(-30)).gain_db.tolist() == [-30] * 3


@pytest.mark.parametrize("heading", ["Formatted Data", "Amplitude"])
@pytest.mark.parametrize(
    "line",
    [
        *("Channel 1 Format,Phase", "Measurement: S21, Format: Phase", "Format,UPHase"),
        *("Trace,Format\nA,Phase", "Format: Phase  Ref: 0 dB"),
    ],
)
def test_a_stated_phase_is_no_magnitude(read, line, heading):
    with pytest.raises(fdopt.InputError, match="phase only"):
        read(f"{line}\nFreq (Hz),{heading}\n" + rows(-30), magnitude_unit="dB")


@pytest.mark.parametrize(
    "line", ["Format: Log Mag  Delay: 0 s", "Marker 1,Format,Phase", "Format,CSV"]
)
def test_other_settings_are_not_the_traces_format(read, line):
    trace = read(f"{line}\nFreq (Hz),S21\n" + rows(-30), magnitude_unit="dB")
    assert trace.gain_db.tolist() == [-30] * 3


def test_a_unit_does_not_silence_an_unknown_format(read):
    with pytest.warns(fdopt.FdoptWarning, match="'Format,Kelvin', which is not understood"):
        read("Format,Kelvin\nFreq (Hz),Data\n" + rows(-30), magnitude_unit="dB")


def test_one_level_in_two_formats_shares_its_phase(read):
    blocks = {"Log Mag": -20, "Lin Mag": 0.10001, "Phase": 45}
    text = "".join(f"Format,{name}\nFreq (Hz),S21\n{rows(v)}" for name, v in blocks.items())
    trace = read(text, phase_unit="deg")
    assert (trace.gain_db[0], trace.phase_deg[0]) == (-20, 45)


def test_a_direction_is_no_phase_and_a_distance_no_frequency(read):
    assert read('Freq [Hz],Phi [deg],"dB(S(2,1)) []"\n' + rows(15, -30)).phase_deg is None
    with pytest.raises(fdopt.InputError, match="no frequency column"):
        read("Distance (m),S21 (dB)\n" + rows(-30))


@pytest.mark.parametrize("cell", ["0.06 - j0.08", "0.06-j0.08", "0.06 - 0.08i"])
def test_complex_cells_with_spaces(read, cell):
    trace = read("Freq (Hz),S21\n" + rows(cell))
    assert (trace.gain_db[0], trace.phase_deg[0]) == pytest.approx((-20, -53.130102))


@pytest.mark.parametrize(
    "text",
    [
        "Bench 2\nMonday\nRoom 4\nAntenna B\n\nFreq (Hz),S21\n-----,-----\n" + rows("0.06-0.08j"),
        "S21,Freq (Hz)\n0.06-0.08j,1000\n0.06-0.08j,2000\n",
        "Freq (Hz);S21\n" + rows("0.06-0.08j", separator=";").replace(".", ","),
    ],
)
def test_complex_cells_in_other_layouts(read, text):
    trace = read(text)
    assert (trace.gain_db[0], trace.phase_deg[0]) == pytest.approx((-20, -53.130102))


def test_rows_that_are_no_numbers_are_shown(read):
    with pytest.raises(fdopt.InputError, match=r"line 2 shows: .*23\.1-"):
        read("Freq (Hz),S21 (dB)\n" + rows("23.1-"))
