"""The classes that cvxpy does not export. pyproject.toml pins its minor version for their sake."""

from cvxpy.atoms.affine.binary_operators import DivExpression
from cvxpy.atoms.affine.diag import diag_vec
from cvxpy.atoms.affine.promote import Promote
from cvxpy.atoms.affine.unary_operators import NegExpression
from cvxpy.atoms.affine.wraps import Wrap, nonneg_wrap, nonpos_wrap, nsd_wrap
from cvxpy.atoms.atom import Atom
from cvxpy.atoms.elementwise.elementwise import Elementwise
from cvxpy.expressions.leaf import Leaf

__all__ = [
    "Atom",
    "DivExpression",
    "Elementwise",
    "Leaf",
    "NegExpression",
    "Promote",
    "Wrap",
    "diag_vec",
    "nonneg_wrap",
    "nonpos_wrap",
    "nsd_wrap",
]
