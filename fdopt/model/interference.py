"""What each flow's receiver hears."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from fdopt.errors import InputError
from fdopt.model.by_name import DIRECTIONS
from fdopt.model.summary import Lines
from fdopt.units import Array, Indices, linear_to_db

if TYPE_CHECKING:
    import pandas as pd

# Each column, and its name in words.
SOURCES = {
    "noise_db": "noise",
    "own_si_db": "own SI",
    "other_handsets_db": "other handsets",
    "leakage_db": "leakage",
}


def interference_table(
    slots: Iterable[tuple[float, Indices, Array | None]], names: tuple[str, ...]
) -> "pd.DataFrame":
    """From each slot's share of time, users and `heard`, the mean power of each source over the
    channels and the time in which a flow is served. A source that is absent has −inf."""
    import pandas as pd

    sums = np.zeros((len(names) + 1, 2, len(SOURCES)))
    for share, users, heard in slots:
        if heard is None:
            raise InputError(
                "This result was stored before fdopt kept what its receivers hear. Give its powers "
                "to evaluate or evaluate_cell again."
            )
        for way in (0, 1):
            sources = np.c_[np.ones(users.shape[1]), heard[way].T]
            np.add.at(sums[:, way], users[way], share * sources)
    n, side = np.nonzero(sums[:-1, :, 0])
    means = sums[n, side] / sums[n, side, :1]
    with np.errstate(divide="ignore"):
        levels = 10 * np.log10(np.c_[means, means.sum(axis=1)])
    flows = np.array(names, object)[n], np.array(DIRECTIONS, object)[side]
    index = pd.MultiIndex.from_arrays(flows, names=["handset", "direction"])
    return pd.DataFrame(levels, index, [*SOURCES, "total_db"])


def leakage_lines(ms_leakage: ArrayLike, bs_leakage: float) -> Lines:
    shares = {"MS": np.asarray(ms_leakage).max(initial=0), "BS": bs_leakage}
    if levels := [f"{-linear_to_db(x):z.4g} dB at the {name}" for name, x in shares.items() if x]:
        yield "leakage", " and ".join(levels)
