"""Terms that are spoiled by the zeros which `user_rates` holds for flows that do not exist."""

from collections.abc import Iterable

import cvxpy as cp
import numpy as np

from fdopt.convex.cell_view import CellView
from fdopt.convex.terms import trees
from fdopt.convex.terms.internals import Elementwise
from fdopt.convex.terms.rows import Row, Source
from fdopt.errors import InfeasibleError, warn
from fdopt.model.by_name import DIRECTIONS
from fdopt.units import Array

AMPLE_RATE = 1e7  # b/s/Hz, which no cell within the limits of size can reach


def check_constraint(view: CellView, label: str, rows: Iterable[Row]) -> None:
    """A floor is on an absent flow if ample rates meet it only when the absent flows get them."""
    for excess in (row.excess for row in rows if row.source is Source.WRITTEN):
        others = [leaf for leaf in excess.variables() if leaf is not view.user_rates]
        if view.cell.has_flow.all() or any(leaf.size > 1 for leaf in others):
            continue  # a vector of the user's own may be zero just where the flows are absent
        is_met = _value(view, excess, AMPLE_RATE, 0) <= 0
        if np.any(~is_met & (_value(view, excess, AMPLE_RATE, AMPLE_RATE) <= 0)):
            message = f"{label} puts a floor on a flow that does not exist{_remedy(view)}"
            if not others:
                raise InfeasibleError(f"{message} As written, it is impossible.")
            warn(message)


def check_objective(view: CellView, label: str, objective: cp.Expression) -> None:
    if not view.cell.has_flow.all() and any(_is_stuck(view, n) for n in trees.nodes(objective)):
        warn(f"{label} is held down by a flow that does not exist{_remedy(view)}")


def _is_stuck(view: CellView, node: cp.Expression) -> bool:
    """Whether absent flows leave it with no value, as a logarithm, or fix it, as a minimum."""
    readers = sum(trees.reads(argument, view.user_rates) for argument in node.args)
    if not readers or node.is_atom_affine():
        return False
    low, high, whole = (_value(view, node, *rates) for rates in ((1, 0), (2, 0), (2, 2)))
    if np.any(~np.isfinite(high) & np.isfinite(whole)):
        return True
    mixes_flows = readers > 1 or not isinstance(node, Elementwise)
    return mixes_flows and bool(np.any((low == high) & (high < whole)))


def _value(view: CellView, expression: cp.Expression, present: float, absent: float) -> Array:
    values: trees.Values = {leaf: np.ones(leaf.shape) for leaf in expression.variables()}
    values[view.user_rates] = np.where(view.cell.has_flow, float(present), float(absent))
    return trees.evaluate(expression, values)


def _remedy(view: CellView) -> str:
    n, side = np.argwhere(~view.cell.has_flow)[0]
    return (
        f". v.user_rates is always 0 for a direction that a handset lacks, such as the "
        f"{DIRECTIONS[side]} of {view.cell.names[n]!r}. Use v.flows, which holds only the flows "
        "that exist."
    )
