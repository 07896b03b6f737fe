"""Telling a file's traces apart by name, and finding the one that a user's words mean."""

import re
from dataclasses import replace

import numpy as np

from fdopt.errors import InputError
from fdopt.io.traces import headings
from fdopt.io.traces.found import Found

PRINTED_DB = 0.01  # how far two printings of one magnitude may differ


def distinct(found: list[Found]) -> list[Found]:
    """A trace that appears twice counts once. Namesakes get their variation, or a number."""
    by_name: dict[str, list[Found]] = {}
    for one in found:
        namesakes = by_name.setdefault(one.name, [])
        if namesakes and (both := _as_one(namesakes[0], one)):
            namesakes[0] = both
        else:
            namesakes.append(one)
    return [one for namesakes in by_name.values() for one in _told_apart(namesakes)]


def _as_one(one: Found, other: Found) -> Found | None:
    try:
        first, second = one.load(), other.load()
    except InputError:
        return None
    if not np.array_equal(first.frequency_hz, second.frequency_hz):
        return None
    # One trace may be printed in two formats, or as a magnitude beside its complex values.
    room = PRINTED_DB if one.variation == other.variation else 0
    if (first.phase_deg is None) == (second.phase_deg is None):
        if not np.array_equal(first.phase_deg, second.phase_deg):  # type: ignore[arg-type]
            return None
    elif not room:
        return None
    if not np.allclose(first.gain_db, second.gain_db, rtol=0, atol=room):
        return None
    fuller = other if first.phase_deg is None and second.phase_deg is not None else one
    variation = tuple(dict.fromkeys([*one.variation, *other.variation]))
    return replace(fuller, aliases=(*one.aliases, *other.aliases), variation=variation)


def _told_apart(namesakes: list[Found]) -> list[Found]:
    if len(namesakes) == 1:
        return namesakes
    name = namesakes[0].name
    shared = set.intersection(*(set(one.variation) for one in namesakes))
    labels = [" ".join(own for own in one.variation if own not in shared) for one in namesakes]
    are_labelled = all(labels) and len(set(labels)) == len(labels)
    told = []
    for place, (one, label) in enumerate(zip(namesakes, labels, strict=True), 1):
        numbered = f"{name or 'trace'}#{place}"
        full = f"{name if are_labelled else numbered} {label}".strip()
        told.append(replace(one, name=full, aliases=(name, numbered, *one.aliases)))
    return told


def matches(one: Found, parameter: str) -> bool:
    wanted = str(parameter).strip().lower()
    names = {name.lower() for name in (one.name, *one.aliases) if name}
    if wanted in names:
        return True
    heading = headings.parse(wanted)  # so that S(2,1) finds S21, and gap=4mm finds gap='4mm'
    if heading.words or heading.is_foreign or not (heading.parameter or heading.variation):
        return False
    has_settings = _spelled(heading.variation) <= _spelled(one.variation)
    return has_settings and (not heading.parameter or heading.parameter.lower() in names)


def _spelled(variation: tuple[str, ...]) -> set[str]:
    return {re.sub(r"""['" ]""", "", setting.lower()) for setting in variation}
