"""A link's capacity region, as a result."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from fdopt.model import checks
from fdopt.model.allocation import Allocation
from fdopt.model.storable import Storable
from fdopt.units import Array


@dataclass(frozen=True, eq=False)
class CapacityRegion(Storable):
    """The (uplink, downlink) rates that time sharing between allocations can reach, in b/s/Hz.

    Its true boundary lies between `inner` and `outer`. Both are corners of convex polygons, of
    shape (N, 2), from the uplink axis to the downlink axis.

    Attributes:
        inner: Every point under it is reached by sharing time between two of `allocations`.
        outer: No point over it can be reached.
        tdd: The corners of TDD's boundary, shape (2, 2).
        allocations: The optimum at each pair of weights.
    """

    inner: Array
    outer: Array
    tdd: Array
    allocations: tuple[Allocation, ...]

    _kind = "capacity_region"

    @classmethod
    def _fields_from(cls, stored: Mapping[str, Any]) -> dict[str, Any]:
        corners = {"inner": len(stored["inner"]), "outer": len(stored["outer"]), "tdd": 2}
        return {
            **{name: checks.shaped(name, stored[name], (n, 2)) for name, n in corners.items()},
            "allocations": tuple(map(Allocation.from_dict, stored["allocations"])),
        }
