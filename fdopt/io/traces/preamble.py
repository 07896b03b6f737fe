"""What the lines above a block say about its columns."""

import re
from dataclasses import replace
from itertools import groupby, pairwise

from fdopt.io.traces import headings
from fdopt.io.traces.headings import Heading

_KEY = r"\W*+(?:(?:trace|data|display|graph|plot|meas\w*|y(?:.?axis)?)[ _]?[0-9]*\W*)?"
# As in "Channel 1 Format" and "Measurement: S21, Format".
_OWNER = (
    r"(?:(?!.*(?:marker|stimulus|sweep)).*[,;\t])?"
    r"\W*+(?:(?:ch(?:an|annel)?|tr|trc|trace|s)[ _]?[0-9]+\W++)*"
)
_FORMAT = re.compile(
    rf"(?:{_KEY}|{_OWNER}{_KEY}(?=format))(?:format|fmt|graph type|y.?axis(?!.units?))\b(.*)",
    re.IGNORECASE,
)
_UNIT = re.compile(rf"{_KEY}units?\b(.*)", re.IGNORECASE)
_ABBREVIATIONS = {  # Touchstone's and SCPI's
    **dict.fromkeys(["ri", "scom", "complex"], "real imag"),
    **dict.fromkeys(["ma", "slin", "plin"], "lin phase"),
    **dict.fromkeys(["slog", "plog"], "db phase"),
    **dict.fromkeys(["smit", "sadm"], "immittance"),
}
_OF_FILES = {"csv", "tsv", "ascii", "text", "txt", "version", "v"}
_CHARTS = {"smith", "polar", "pol"}  # either may hold any of several pairs


def with_format(heads: list[Heading], comments: list[str]) -> list[Heading]:
    """Headings that give no role, with those that a line such as "Format,Phase" gives them."""
    line, kinds = stated_format(comments)
    if not kinds or not heads:
        return heads
    fits = len(heads) % len(kinds) == 0
    if any(kind.role == "other" for kind in kinds) and len(kinds) != len(heads):
        kinds = [Heading(line, "other")]
    elif len(kinds) == 1 and kinds[0].role == "magnitude":
        if len({(head.parameter, head.label, head.variation) for head in heads}) < len(heads):
            return heads  # Touchstone's "DB" means a level and an angle
    elif not fits:
        return heads
    return [
        replace(head, role=kind.role, unit=kind.unit, because=line)
        for head, kind in zip(heads, kinds * len(heads), strict=False)
    ]


def stated_format(comments: list[str]) -> tuple[str, list[Heading]]:
    """The lines that state a format, or else a unit, and the columns that they describe."""
    recent = _recent(comments)
    for pattern in _FORMAT, _UNIT:
        stated = {m[0]: kinds for m in map(pattern.match, recent) if m and (kinds := _kinds(m[1]))}
        if stated:
            lines = "; ".join(line.strip(' \t,;"!#%') for line in stated)
            return lines, [kind for kinds in stated.values() for kind in kinds]
    return "", []


def unknown_format(comments: list[str]) -> str:
    """A line that states a format which is not understood, and is not that of the file."""
    for match in filter(None, map(_FORMAT.match, _recent(comments))):
        words = set(re.findall(r"[a-z]+", match[1].lower()))
        if words and not words & _OF_FILES and not _kinds(match[1]):
            return match[0].strip(' \t,;"!#%')
    return ""


def _recent(comments: list[str]) -> list[str]:
    """The last lines. A format may also stand under its key, in a row of values."""
    recent = [text[: headings.MAX_HEADING_LENGTH] for text in comments[-headings.SEARCHED_LINES :]]
    rows = [[cell.strip(' "!#%').lower() for cell in re.split("[,;\t]", text)] for text in recent]
    for at, (keys, values) in enumerate(pairwise(rows)):
        if "format" in keys and len(keys) == len(values):
            place = keys.index("format")
            if not _kinds(",".join(keys[place + 1 :])) and _kinds(values[place]):
                recent[at] = f"Format,{values[place]}"
    return recent


def _kinds(value: str) -> list[Heading]:
    """'Log Mag/Phase' as two headings."""
    value = re.sub(r"(?<=\w)\W+(?:phase )?\w+ ?[:=].*", "", value)  # a further setting
    value = re.sub(r"(?i)\breal\W*(32|64)\b", "", value)  # how the numbers were sent
    value = re.sub(r"^[\s,;:=\"]*([munp]s|s)[\s,;\"]*$", "time", value)
    value = re.sub(r"(?i)\b[rg] ?[+-] ?j ?[xb]\b", "immittance", value)
    kinds = []
    for part in re.split(r"[,;\t]", value):
        spelled = (_ABBREVIATIONS.get(w.lower(), w) for w in re.findall(r"[^\W\d_]+|°", part))
        words = [one for one in map(headings.parse, " ".join(spelled).split()) if one.role]
        kinds += [
            headings.parse(" ".join(word.text for word in run))
            for role, run in groupby(words, lambda word: word.role)
            if role != "frequency"
        ]
    if not kinds and headings.parse(value).words & _CHARTS:
        return [Heading(value, "other")]
    return kinds


def variation(comments: list[str]) -> tuple[str, ...]:
    recent = comments[-headings.SEARCHED_LINES :]
    return tuple(one for text in recent for one in headings.variation(text[:10_000]))


def parameters(comments: list[str], count: int) -> tuple[str, ...]:
    """The S-parameters that the comments list, if they list exactly so many."""
    lists = [headings.parameters(text[:100_000]) for text in comments[-headings.SEARCHED_LINES :]]
    candidates = {tuple(names) for names in lists if len(names) == count}
    if count > 1 and all(len(names) <= 1 for names in lists):  # one comment for each trace
        candidates = {tuple(name for names in lists for name in names)}
    names = candidates.pop() if len(candidates) == 1 else ()
    return names if len(names) == count else ()
