"""What a column's heading says that it holds."""

import re
import unicodedata
from dataclasses import dataclass
from functools import lru_cache

from fdopt.io.traces import vocabulary
from fdopt.io.traces.found import parameter_name
from fdopt.io.traces.vocabulary import KNOWN, UNITS

MAX_HEADING_LENGTH = 200
SEARCHED_LINES = 60

# As in "S21 at 2.4 GHz" and "S21 (50 ohm)".
_SETTING = re.compile(r"(?<![a-z0-9.])[0-9][0-9.]* ?(?:[kmgt]?hz|ohms?)")
_ANGLE = re.compile(r"(?<![a-z0-9.])[0-9][0-9.]* *deg[a-z]*")
_VARIATION = re.compile(
    r"(?<![\w$])(\$?[^\W\d]\w{0,60}) ?= ?"
    r"""('[^']{0,60}'|"[^"]{0,60}"|[-+.]?[0-9][\w.+°-]{0,60}(?: (?:deg|°|[cmuµn]m|mil)(?!\w))?)"""
)
_OHM = re.compile(r"[\u03a9\u2126]|(?<= [(\[])k?ω(?=[)\]])")
# Z21, Y(1,1), R+jX, and units of capacitance, inductance and conductance. H alone is a response.
_IMMITTANCE = re.compile(
    r"(?<![a-z])[zy](?:[(\[_]?[1-9][,_]?[1-9](?![0-9])|\()|\b[rg] ?\+ ?j[xb]\b"
    r"|[(\[_/ ](?:[fpnum]f|[pnum]h(?=[)\]]))(?![a-z])|\[[fh]\]| \([fh]\)"
    r"|(?<![a-z])(?:re|im|real|imag) ?[({]y[)}]"
)
_SECONDS = re.compile(r"[(\[][fpnum]s[)\]]|\[s\]| \(s\)")
_DENSITY = re.compile(r"dbm?[ _]?(?:/|per)[ _]?[0-9]* ?(?:[kcmu]?m|met|in|ft|[kmg]?hz|oct|dec)")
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
    variation: tuple[str, ...] = ()
    is_foreign: bool = False  # it has a name, and that is not known as a response's
    because: str = ""  # the line above the block that gave it its role

    @property
    def is_understood(self) -> bool:
        return not self.is_foreign or bool(self.because)

    @property
    def is_immittance(self) -> bool:
        return self.role == "other" and bool(self.words & vocabulary.IMMITTANCES)


def variation(text: str) -> tuple[str, ...]:
    """A simulator's settings in a text, such as "gap='4mm'"."""
    return tuple(f"{name}={value}" for name, value in _VARIATION.findall(text))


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
    settings = variation(text[:10_000])
    name = _VARIATION.sub(" ", text[:10_000])[:MAX_HEADING_LENGTH]
    plain, scale = _plain(name)
    named = parameters(plain)
    rest = _PARAMETER.sub(" ", _NUMBERED.sub(r"\1 ", plain))
    rest = _DECIBEL_FORMULA.sub(" db ", _SETTING.sub(" ", rest))
    if "magnitude" in _roles(frozenset(_tokens(rest))):
        rest = _ANGLE.sub(" ", rest)  # as in "S21 (dB) at 15°"
    tokens = _tokens(rest)
    words = frozenset(tokens)
    if words & {"response", "resp"} and not words & UNITS["frequency"].keys():
        words -= vocabulary.ROLES["frequency"]  # a "frequency response" is no frequency
    elif words - vocabulary.LISTS == {"f"}:
        words = frozenset("f")
    label = "".join(token for token in tokens if token not in KNOWN)

    role = _role(words, has_label=bool(named or label.strip("f")))
    alone = next((role for role, own in vocabulary.ALONE.items() if words and words <= own), None)
    has_symbol = words & vocabulary.IMMITTANCE_SYMBOLS and not words & {"db", "dbm"}
    if role != "frequency" and (has_symbol or _IMMITTANCE.search(rest)):
        role, words = "other", words | {"immittance"}
    elif role != "frequency" and _SECONDS.search(rest):
        role = "other"
    elif named and words in ({"r"}, {"i"}):
        role, label = "real" if "r" in words else "imaginary", ""
    elif alone and not named:
        role, label = alone, ""
    unit = next((unit for word, unit in UNITS.get(role, {}).items() if word in words), None)
    if re.search(r"[(\[]mag[)\]]|(?<![a-z])(mag|abs)[(:]", plain) and role == "magnitude":
        unit = unit or "linear"  # as analysers and simulators write a linear magnitude
    has_name = bool(re.search(r"[^\W\d_]", name))
    is_other_level = bool(words & vocabulary.OTHER_LEVELS or _DENSITY.search(plain))
    is_foreign = is_other_level or (has_name and not named and _is_foreign(role, words))
    parameter = named[0] if named else ""
    return Heading(text.strip(), role, unit, parameter, label, words, scale, settings, is_foreign)


def _is_foreign(role: str, words: frozenset[str]) -> bool:
    """Whether it lacks a word for a response, or has one that is not known."""
    if words & (vocabulary.RESPONSES | vocabulary.LOSSES) or role not in ("", "magnitude"):
        return False
    known = vocabulary.GENERIC | (KNOWN | vocabulary.OF_A_RESPONSE if role else set())
    return any(word.isalpha() and len(word) > 1 for word in words - known) or not words & known


def _plain(name: str) -> tuple[str, float]:
    """The name in lower-case ASCII with its signs spelled out, and the scale in its unit."""
    plain = re.sub("[°º˚]", " deg ", _OHM.sub(" ohm ", name).lower())
    plain, scale = re.sub(r"\^ ?2|²|squared", " linear power ", plain).strip(), 1.0
    if prefixed := _PREFIXED.search(plain):
        scale = _PREFIXES[prefixed[1]]
        plain = _PREFIXED.sub("rad" if prefixed[2] == "rad" else "u", plain)
    if re.match(r"\W*db10\(s", plain):  # a simulator's 10·log10 of an amplitude
        scale = 2.0
    plain = unicodedata.normalize("NFKD", plain).replace("μ", "u")
    return re.sub(" +", " ", plain.encode("ascii", "ignore").decode()), scale


def _roles(words: frozenset[str]) -> list[str]:
    return [role for role, own in vocabulary.ROLES.items() if words & {*own, *UNITS.get(role, ())}]


def _role(words: frozenset[str], has_label: bool) -> str:
    roles = _roles(words)
    if not roles or roles[0] == "other":
        return roles[0] if roles else ""
    if words & {"db", "dbm"} and not words & UNITS["phase"].keys():
        return "magnitude"  # such as "frequency response (dB)"
    if roles[1:] == ["frequency"] and roles[0] != "phase" and not has_label:
        return "frequency" if roles[0] == "real" else "other"  # a frequency stored as complex
    return roles[0]


def _tokens(text: str) -> list[str]:
    return [part for token in re.findall("[a-z]+|[0-9]+", text) for part in _unglued(token)]


def _unglued(token: str) -> list[str]:
    """'freqmhz' as 'freq' and 'mhz'. A word that is not made of known ones stays whole."""
    if token in KNOWN or len(token) > 24:
        return [token]
    for cut in range(len(token) - 2, 1, -1):
        if token[:cut] in KNOWN and (rest := _unglued(token[cut:]))[0] in KNOWN:
            return [token[:cut], *rest]
    if token[0] == "f" and token[1:] in UNITS["frequency"]:
        return ["f", token[1:]]
    if token.startswith(("re", "im")) and token[2:] in vocabulary.IMMITTANCE_SYMBOLS:
        return [token[:2], token[2:]]
    return [token]
