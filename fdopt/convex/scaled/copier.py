"""From the view's symbols to a solver's variables and parameters."""

from collections.abc import Iterable

import cvxpy as cp
import numpy as np

from fdopt.convex.terms import trees
from fdopt.convex.terms.trees import Values

FAR_OVER = 1e6  # infinity, beside finite entries of which a solver must keep some digits


class Copier:
    """Puts a solver's variables in place of the symbols.

    A part with none of them, such as `sqrt(v.ms_si)` or anything of a station that is held,
    becomes one parameter, which keeps the problem DPP. `set_parameters` gives those their values.
    """

    def __init__(self, stand_ins: Values, symbols: Iterable[cp.Expression]) -> None:
        self._stand_ins, self._held = stand_ins, set(symbols) - set(stand_ins)
        self._parts: dict[cp.Expression, cp.Parameter] = {}

    def copy(self, expression: cp.Expression) -> cp.Expression:
        return trees.rebuilt(expression, self._replacement)

    def _replacement(self, node: cp.Expression) -> cp.Expression | None:
        leaves = {*node.variables(), *node.parameters()}
        if not leaves or not leaves <= self._held:
            return self._stand_ins.get(node)
        if node not in self._parts:
            self._parts[node] = _parameter_like(node)
        return self._parts[node]

    def set_parameters(self, values: Values, infinity: float | None = None) -> None:
        """An infinite entry, such as 1/SI at the notch, is by default just far over the others."""
        known = dict(values)
        for part, parameter in self._parts.items():
            value = trees.remembered(part, known)
            far = infinity or FAR_OVER * (np.abs(value[np.isfinite(value)]).max(initial=0) or 1)
            parameter.save_value(np.nan_to_num(value, posinf=far, neginf=-far))


def _parameter_like(node: cp.Expression) -> cp.Parameter:
    """With all that cvxpy's rules know of the node."""
    if node.is_complex():
        return cp.Parameter(node.shape, complex=True)
    known = {"nonneg": True} if node.is_nonneg() else {"nonpos": node.is_nonpos()}
    if node.ndim == 2 and node.shape[0] == node.shape[1] and node.is_hermitian():
        known["PSD" if node.is_psd() else "NSD" if node.is_nsd() else "symmetric"] = True
    return cp.Parameter(node.shape, **known)
