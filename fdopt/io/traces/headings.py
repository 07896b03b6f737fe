"""What a column's heading says that it holds."""

import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

from fdopt.io.traces.dialect import COMMENT, Dialect
from fdopt.io.traces.found import HERTZ, parameter_name

MAX_HEADING_LENGTH = 200
SEARCHED_LINES = 60

_UNITS = {
    "frequency": {name.lower(): name for name in HERTZ} | {"hertz": "Hz"},
    "phase": dict.fromkeys(["deg", "degs", "degree", "degrees", "grad"], "deg")
    | dict.fromkeys(["rad", "rads", "radian", "radians"], "rad"),
    "magnitude": dict.fromkeys(["db", "dbm", "decibel", "decibels", "log", "mlog", "logm"], "dB")
    | dict.fromkeys(["lin", "linear", "mlin", "linm", "u"], "linear"),
}
LOSS_WORDS = {"loss", "attenuation", "isolation", "rejection", "suppression", "cancellation"}
LOSS_WORDS |= {"coupling", "leakage"}
# A heading takes the first role for which it has a word or a unit.
_WORDS = {
    "other": {"vswr", "swr", "delay", "gd", "ohm", "ohms", "impedance", "time", "timestamp", "date"}
    | {"temp", "temperature", "std", "stdev", "uncertainty", "limit", "subcarrier", "unnamed"}
    | {"imp", "resistance", "reactance", "capacitance", "inductance", "quality"},
    "phase": {"phase", "phas", "pha", "phs", "ph", "phi", "unwrapped"}
    | {"ang", "cang", "angle", "arg"},
    "real": {"re", "real"},
    "imaginary": {"im", "imag", "imaginary"},
    "frequency": {"freq", "frequency", "frequencies", "frequenz", "frequence", "frecuencia"}
    | {"frequenza", "frq", "stimulus", "offset"},
    "magnitude": {"mag", "magn", "magnitude", "amplitude", "amp", "ampl", "abs", "gain", "level"}
    | {"power", "betrag", "modulus", *LOSS_WORDS},
}
_ALONE = {  # words that mean something only as the whole heading
    "frequency": {"f"},
    "other": {"index", "idx", "pnt", "pt", "point", "points", "sample"}
    | {"no", "nr", "n", "id", "row"},
    "real": {"i"},
    "imaginary": {"q"},
}
_VOCABULARY = {word for words in (*_WORDS.values(), *_UNITS.values()) for word in words}
_SETTING = re.compile(r"(?<![a-z0-9.])[0-9][0-9.]* ?[kmgt]?hz")  # as in "S21 at 2.4 GHz"
_DECIBEL_FORMULA = re.compile(r"[12]0 ?\*? ?log ?(10)?")
_PREFIXES = {"": 1.0, "m": 1e-3, "u": 1e-6, "µ": 1e-6, "μ": 1e-6, "n": 1e-9}
_PREFIXED = re.compile(rf"(?<=[(\[/_ ])([{''.join(_PREFIXES)}]?)(u|v/v|rad)(?= ?[)\]]|$)")
_PARAMETER = re.compile(
    r"(?:(?<![a-z])|(?<=re)|(?<=im)|(?<=db)|(?<=mag)|(?<=ang)|(?<=real)|(?<=phase))s([dcs]{2})?"
    r"(?:_?[(\[{]?([1-9][0-9]{0,2}) ?[,_] ?([1-9][0-9]{0,2})[)\]}]?"
    r"|[_ ]?[(\[{]?([1-9])([1-9])[)\]}]?)(?![0-9])"
)
# S21_1 is the first trace of S21, not ports 21 and 1.
_NUMBERED = re.compile(r"(?<![a-z])(s[1-4][1-4])_(?=[0-9])")
_LISTED = re.compile(r"\W*(?:col(?:umn)?\W{0,3})?([0-9]{1,4}) ?[:=)-] *([^\W\d].*)", re.IGNORECASE)


@dataclass(frozen=True)
class Heading:
    """`role` is one of `found.ROLES`, "other" for a column that is no part of a trace, or ""."""

    text: str
    role: str = ""
    unit: str | None = None
    parameter: str = ""
    label: str = ""  # what is left, such as a trace's number
    words: frozenset[str] = frozenset()
    scale: float = 1.0  # from the cells to `unit`, as for milli-units


def parameters(text: str) -> list[str]:
    """The S-parameters that a text names, in order, each in its canonical form."""
    names = []
    for match in _PARAMETER.finditer(_NUMBERED.sub(r"\1 ", text.lower())):
        modes, *ports = match.groups()
        out_port, in_port = (int(port) for port in ports if port)
        names.append(parameter_name(out_port, in_port, modes or ""))
    return names


@lru_cache(maxsize=4096)
def parse(text: str) -> Heading:
    plain = re.sub("[°º˚]", " deg ", text[:MAX_HEADING_LENGTH].lower())
    plain, scale = re.sub(r"\^ ?2|²|squared", " linear power ", plain).strip(), 1.0
    if prefixed := _PREFIXED.search(plain):
        scale = _PREFIXES[prefixed[1]]
        plain = _PREFIXED.sub("rad" if prefixed[2] == "rad" else "u", plain)
    if re.match(r"\W*db10\(s", plain):  # a simulator's 10·log10 of an amplitude
        scale = 2.0
    plain = unicodedata.normalize("NFKD", plain).encode("ascii", "ignore").decode()
    named = parameters(plain)
    rest = _PARAMETER.sub(" ", _NUMBERED.sub(r"\1 ", plain))
    rest = _DECIBEL_FORMULA.sub(" db ", _SETTING.sub(" ", rest))
    tokens = [part for token in re.findall("[a-z]+|[0-9]+", rest) for part in _unglued(token)]
    words = frozenset(tokens)
    label = "".join(token for token in tokens if token not in _VOCABULARY)

    role = next((role for role in _WORDS if words & {*_WORDS[role], *_UNITS.get(role, ())}), "")
    if role in ("frequency", "real", "imaginary") and words & {"db", "dbm"}:
        role = "magnitude"  # such as "frequency response (dB)"
    alone = next((role for role in _ALONE if words and words <= _ALONE[role]), None)
    if named and words in ({"r"}, {"i"}):
        role, label = "real" if "r" in words else "imaginary", ""
    elif alone and not named:
        role, label = alone, ""
    unit = next((unit for word, unit in _UNITS.get(role, {}).items() if word in words), None)
    if re.search(r"[(\[]mag[)\]]|(?<![a-z])(mag|abs)[(:]", plain) and role == "magnitude":
        unit = unit or "linear"  # as analysers and simulators write a linear magnitude
    return Heading(text.strip(), role, unit, named[0] if named else "", label, words, scale)


def _unglued(token: str) -> list[str]:
    """'freqmhz' as 'freq' and 'mhz'. A word that is not made of known ones stays whole."""
    if token in _VOCABULARY or len(token) > 24:
        return [token]
    for cut in range(len(token) - 2, 1, -1):
        if token[:cut] in _VOCABULARY and (rest := _unglued(token[cut:]))[0] in _VOCABULARY:
            return [token[:cut], *rest]
    return [token]


def find(above: list[str], dialect: Dialect, width: int) -> list[str] | None:
    """The columns' headings: the lowest line that names a frequency and has a cell for each.

    A line of units under it, or of names right over it, is joined to it. Comments may instead
    list the columns, one to a line.
    """
    recent = above[-SEARCHED_LINES:]
    listed = {int(match[1]): match[2] for match in map(_LISTED.fullmatch, recent) if match}
    if list(listed) == list(range(1, width + 1)) and _is_header([*listed.values()], dialect):
        return [name.strip(' \t,;"') for name in listed.values()]
    rows = [next((c for c in _splits(text, dialect) if len(c) == width), None) for text in recent]
    for index in reversed(range(len(rows))):
        cells, over = rows[index], rows[index - 1] if index else None
        if cells and _is_header(cells, dialect):
            if over and sum(map(_is_unit, cells)) > width / 2 and _is_header(over, dialect):
                return [f"{name} {unit}" for name, unit in zip(over, cells, strict=True)]
            return cells
    # A header that calls the frequency something else, or nothing, stands right over the rows.
    last = rows[-1] if rows else None
    return last if last and _is_header(last, dialect, needs_frequency=False) else None


def find_misfit(above: list[str], dialect: Dialect) -> list[str] | None:
    """A header right over the rows that `find` passed over for its number of cells."""
    for cells in _splits(above[-1], dialect) if above and not COMMENT.match(above[-1]) else ():
        if (
            len(cells) > 1
            and _is_header(cells, dialect)
            and parse(cells[1]).role + parse(cells[1]).parameter
        ):
            return cells
    return None


def _is_header(cells: list[str], dialect: Dialect, *, needs_frequency: bool = True) -> bool:
    if any(dialect.number(cell.rstrip(":=")) is not None for cell in cells):
        return False
    first, *others = parsed = [parse(cell) for cell in cells[:200]]
    if first.words & {"unit", "units", "start", "stop", "center", "span", "format", "type"}:
        return False  # a setting, such as "Frequency unit, MHz"
    axes = sum(one.role == "frequency" for one in parsed)
    if needs_frequency:
        return 0 < axes < len(parsed)
    return not axes and any(one.role or one.parameter for one in others)


def _is_unit(cell: str) -> bool:
    heading = parse(cell)
    return not heading.parameter and not heading.label and not heading.words & _WORDS["frequency"]


def _splits(text: str, dialect: Dialect) -> Iterator[list[str]]:
    """The ways in which a line may part into headings, the likeliest first."""
    if comment := COMMENT.match(text):
        text = '"' * (comment[0].count('"') % 2) + text[comment.end() :]
    text = re.sub(r"([Ss][(\[][0-9]+) ?, ?([0-9]+[)\]])", r"\1_\2", text[:100_000])
    if dialect.delimiter != " ":
        cells = [cell.strip() for cell in dialect.cells(text)]
        while cells and not cells[-1]:
            cells.pop()
        yield cells
        if dialect.delimiter != "\t" and dialect.delimiter in text:
            return
    text = text.strip()
    if '"' in text:
        yield Dialect(" ").cells(text)
    yield re.split(r"\s{2,}|\t", text)
    yield _by_single_spaces(text)
    yield [cell.strip() for cell in re.split(r"[,;]", text)]


def _by_single_spaces(text: str) -> list[str]:
    """'Freq (Hz) S21 Log Mag (dB) S21 Phase' as three headings."""
    cells: list[str] = []
    for word in text.split()[:2000]:
        new, old = parse(word), parse(cells[-1]) if cells else None
        if old is None:
            cells.append(word)
            continue
        bracketed = word[0] in "([/" or word.lower() in ("in", "part") or cells[-1].endswith("/")
        completes = not new.parameter and not new.label and new.role and not old.unit
        same_role = new.role == old.role and (not old.unit or not new.unit) and not new.parameter
        names_it = new.parameter and not new.role and old.role not in ("frequency", "other")
        if (
            bracketed
            or (completes and not old.role)
            or same_role
            or (names_it and not old.parameter)
        ):
            cells[-1] += f" {word}"
        else:
            cells.append(word)
    return cells
