"""A column's unit: as the user states it, else its heading, else the comments, else its values."""

import re
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from fdopt.errors import InputError
from fdopt.io.traces import headings, vocabulary
from fdopt.io.traces.found import HERTZ, Stated, amplitude_to_db
from fdopt.io.traces.headings import Heading
from fdopt.units import Array

MAX_PASSIVE_AMPLITUDE = 1.5
MAX_GUESSED_GAIN_DB = 60
_ABOUT_UNITS = re.compile(r"unit|format|scale|\bin\b|[(\[]", re.IGNORECASE)
# These have units of their own, which are not the columns'.
_SETTING = re.compile(
    r"bandwidth|bw|sweep|span|start|stop|cent|power|ref|marker|att", re.IGNORECASE
)
_MULTIPLIER = re.compile(
    r"(?:(?<![a-z])x|[×*/(\[]) ?(?:1e[-+]?[0-9]|10 ?(?:\^|\*\*)|10[⁻³⁶⁹]|100+ ?(?:hz|[)\]]|$))"
    r"|%|percent",
    re.IGNORECASE,
)
_VALUE_WITH_UNIT = re.compile(r"(?<![\w.])[0-9][0-9.]* *(?:[^\W\d_]+|°)")


@dataclass
class Converter:
    """Brings one trace's columns to Hz, dB and degrees, and notes each guess."""

    path: Path
    stated: Stated
    comments: list[str]
    guesses: list[str] = field(default_factory=list)

    def scaled(self, heading: Heading, role: str, values: Array) -> Array:
        """Apply a unit's prefix. A bare factor is refused: "× 1000" is written for either way."""
        argument = f"{role if role in ('frequency', 'phase') else 'magnitude'}_unit"
        has_factor = _MULTIPLIER.search(heading.text[: headings.MAX_HEADING_LENGTH])
        if has_factor and not getattr(self.stated, argument):
            raise InputError(
                f"{self.path}: the heading {heading.text!r} scales its values. Set {argument} to "
                "the unit of the numbers as they stand, or export them unscaled."
            )
        with np.errstate(over="ignore"):
            return values * heading.scale

    def hertz(self, heading: Heading, values: Array) -> Array:
        unit = self.stated.frequency_unit or heading.unit or self._commented("frequency")
        if unit is None:
            largest = np.abs(values).max()
            if largest < 1e5 and (values.min() < 0 or "offset" in heading.words):
                raise self._ambiguous(heading, "frequency_unit", "'Hz', 'kHz' or 'MHz'")
            unit = "Hz" if largest >= 1e5 else "MHz" if largest >= 100 else "GHz"
            self._guess(heading, unit, "frequency_unit")
        with np.errstate(over="ignore"):
            return values * HERTZ[unit]

    def decibels(self, heading: Heading, values: Array) -> Array:
        unit = self.stated.magnitude_unit or self._magnitude_unit(heading, values)
        if unit == "dB":
            return self._as_gain(heading, values)
        if values.min() < 0:
            raise InputError(
                f"{self.path}: {heading.text!r} is said to be linear, but has negative values. "
                "If it is in decibels, set magnitude_unit='dB'."
            )
        return amplitude_to_db(np.sqrt(values) if unit == "power" else values)

    def degrees(self, heading: Heading, values: Array) -> Array:
        unit = self.stated.phase_unit or heading.unit or self._commented("phase")
        if unit is None:
            unit = "deg" if np.abs(values).max() > 2 * np.pi + 0.01 else "rad"
            self._guess(heading, unit, "phase_unit")
        with np.errstate(over="ignore"):
            return np.degrees(values) if unit == "rad" else values

    def _magnitude_unit(self, heading: Heading, values: Array) -> str:
        unit = heading.unit or self._commented("magnitude")
        is_guess = unit is None
        if unit is None:
            may_be_swr = "displayed" in heading.words or values.max() > MAX_PASSIVE_AMPLITUDE
            if values.min() >= 0 and may_be_swr:
                choices = "'dB', 'linear' or 'power'. An SWR is no trace"
                raise self._ambiguous(heading, "magnitude_unit", choices)
            if values.min() < 0 < values.max() and np.abs(values).max() <= MAX_PASSIVE_AMPLITUDE:
                raise self._ambiguous(heading, "magnitude_unit", "'dB', unless it is a real part")
            if not heading.role and values.max() > MAX_GUESSED_GAIN_DB:
                raise InputError(
                    f"{self.path} does not say what {heading.text!r} holds, and its values reach "
                    f"{values.max():g}, like a phase in degrees. Export a magnitude."
                )
            unit = "dB" if values.min() < 0 else "linear"
        if unit == "linear" and heading.words & {"power", "gain"}:
            unit, is_guess = "power", is_guess or "power" not in heading.words
        if is_guess:
            self._guess(heading, unit, "magnitude_unit")
        return unit

    def _as_gain(self, heading: Heading, values: Array) -> Array:
        if "dbm" in heading.words and not self.stated.magnitude_unit:
            self.guesses.append(
                f"gives {heading.text!r} as a power in dBm. It was read as a gain in dB, which is "
                "right if the source sent 0 dBm. Set magnitude_unit='dB' to confirm that."
            )
        if heading.words & vocabulary.LOSSES and np.median(values) > 0:
            self.guesses.append(
                f"gives {heading.text!r} as a positive loss, so its sign was turned."
            )
            return -values
        return values

    def _commented(self, role: str) -> str | None:
        """A unit that stands alone in a comment, as in 'FREQ UNIT Hz', if all such agree."""
        units = set()
        for comment in self.comments[-headings.SEARCHED_LINES :]:
            comment = comment[: headings.MAX_HEADING_LENGTH]
            if not _ABOUT_UNITS.search(comment) or _SETTING.search(comment):
                continue
            words = re.findall(r"[^\W\d_]+|°", _VALUE_WITH_UNIT.sub(" ", comment))
            units |= {
                one.unit for one in map(headings.parse, words) if one.role == role and one.unit
            }
        return units.pop() if len(units) == 1 else None

    def _guess(self, heading: Heading, unit: str, argument: str) -> None:
        meaning = {"linear": "a linear amplitude", "power": "a linear power ratio"}.get(unit, unit)
        is_bare = argument == "magnitude_unit" and not heading.role
        doubt = "Check that it is a magnitude, and not a phase or a real part. " if is_bare else ""
        self.guesses.append(
            f"states no unit for {heading.text!r}, so it was read as {meaning}. {doubt}"
            f"Set {argument}={unit!r} to confirm that, or to another unit."
        )

    def _ambiguous(self, heading: Heading, argument: str, choices: str) -> InputError:
        return InputError(
            f"{self.path} states no unit for {heading.text!r}, and its values do not show one. "
            f"Set {argument} to {choices}."
        )
