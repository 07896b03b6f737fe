"""What a user's constraint or objective sees of a schedule."""

from dataclasses import dataclass
from functools import cached_property

import cvxpy as cp
import numpy as np

from fdopt.convex.terms.trees import Values
from fdopt.convex.view import Rates
from fdopt.model.cell.cell import Cell
from fdopt.units import Array


@dataclass(frozen=True, eq=False)
class CellView:
    """A schedule's means over time as cvxpy expressions, in watts and b/s/Hz.

    As on a link, the rates count as concave: they may be maximised or held above a floor.

    Attributes:
        user_rates: Each handset's mean rates, shape (N, 2), uplink first. A direction that a
            handset lacks is 0, so take a minimum or a floor over `flows`.
        ms_watts: Each handset's mean power, shape (N,).
        bs_watts: The BS's mean power.
        cell: The cell itself, for its names, gains and budgets.
    """

    user_rates: cp.Expression
    ms_watts: cp.Expression
    bs_watts: cp.Expression
    cell: Cell

    @cached_property
    def flows(self) -> cp.Expression:
        """`user_rates` as a vector, handset by handset, less the directions that handsets lack."""
        return cp.vec(self.user_rates, order="C")[np.flatnonzero(self.cell.has_flow)]

    @cached_property
    def uplink_rate(self) -> cp.Expression:
        """The sum of all handsets' uplink rates."""
        return cp.sum(self.user_rates[:, 0])

    @cached_property
    def downlink_rate(self) -> cp.Expression:
        """The sum of all handsets' downlink rates."""
        return cp.sum(self.user_rates[:, 1])

    @cached_property
    def watts(self) -> cp.Expression:
        """The mean power of all stations together."""
        return cp.sum(self.ms_watts) + self.bs_watts


def blank_cell_view(cell: Cell) -> CellView:
    return CellView(
        user_rates=Rates((cell.num_handsets, 2), name="user_rates"),
        ms_watts=cp.Variable(cell.num_handsets, nonneg=True, name="ms_watts"),
        bs_watts=cp.Variable(nonneg=True, name="bs_watts"),
        cell=cell,
    )


def by_symbol(view: CellView, means: Array | cp.Expression) -> Values:
    """The parts of a vector that holds `user_rates` row by row, then `ms_watts` and `bs_watts`."""
    size = view.cell.num_handsets
    return {
        view.user_rates: means[: 2 * size].reshape((size, 2), order="C"),
        view.ms_watts: means[2 * size : -1],
        view.bs_watts: means[-1:].reshape((), order="C"),
    }
