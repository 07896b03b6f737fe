"""What a program or a pickle made with an earlier release relies on."""

import inspect
import json
import pickle

import numpy as np
import pytest

import fdopt
from tests.support import DATA, assert_sound

STORED = DATA / "stored"


def public_surface():
    """Each public name with its arguments, as [name, kind, default], and its public members."""

    def describe(name, thing):
        try:
            parameters = inspect.signature(thing).parameters.values()
        except (TypeError, ValueError):
            parameters = []
        yield name, [[p.name, p.kind.name, shown(p.default)] for p in parameters]
        if inspect.ismodule(thing):
            members = getattr(thing, "__all__", None) or [
                member
                for member, value in vars(thing).items()
                if getattr(value, "__module__", None) == thing.__name__
            ]
        else:
            is_ours = inspect.isclass(thing) and not issubclass(thing, BaseException)
            parents = thing.__mro__ if is_ours else ()
            members = [x for kind in parents for x in (*vars(kind), *inspect.get_annotations(kind))]
        for member in members:
            if not member.startswith("_"):
                yield from describe(f"{name}.{member}", getattr(thing, member, None))

    def shown(default):
        if default is inspect.Parameter.empty:
            return "required"
        return repr(default) if isinstance(default, str | float | int | tuple | None) else "some"

    return dict(row for name in fdopt.__all__ for row in describe(name, getattr(fdopt, name)))


def keyword(argument):
    """Sorts the arguments that have no position by name, and leaves the others in order."""
    return argument[0] if argument[1] == "KEYWORD_ONLY" else ""


def test_every_released_name_takes_its_released_arguments():
    now = public_surface()
    for name, released in json.loads((STORED / "surface-0.1.json").read_text()).items():
        assert name in now
        names = {argument[0] for argument in released}
        kept = [argument for argument in now[name] if argument[0] in names]
        assert sorted(kept, key=keyword) == sorted(released, key=keyword), name
        for index, (added, kind, default) in enumerate(now[name]):
            is_last = kind == "KEYWORD_ONLY" or index >= len(released)
            assert added in names or (is_last and default != "required"), name


def test_released_pickles_load_and_work():
    kept = pickle.loads((STORED / "objects-0.1.pickle").read_bytes())
    link, result = kept["link"], kept["allocation"]
    assert_sound(link, result)
    assert result.constraints["TotalPower"].binding and "TotalPower" in repr(result)
    assert fdopt.Allocation.from_dict(result.to_dict()).rate == result.rate
    assert kept["problem"].solve().rate == pytest.approx(result.rate, rel=1e-6)
    channel = fdopt.single_channel(uplink_snr=10, downlink_snr=10, ms_xinr=1, bs_xinr=1)
    assert kept["channel"].extension == channel.extension
    assert np.array_equal(kept["region"].tdd, fdopt.capacity_region(link, points=2).tdd)
