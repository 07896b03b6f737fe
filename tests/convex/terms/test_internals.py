"""What fdopt takes for granted of cvxpy beyond its documented interface."""

import re

import cvxpy as cp
import numpy as np
import pytest

from fdopt.convex.scaled.conic import Conic
from fdopt.convex.terms import internals, trees
from tests.support import ROOT


def test_private_modules_are_imported_in_two_places_only():
    pattern = re.compile(r"^(from|import) cvxpy\.", re.MULTILINE)
    files = {path.name for path in ROOT.glob("fdopt/**/*.py") if pattern.search(path.read_text())}
    assert files == {"internals.py", "solvers.py"}
    assert not [name for name in internals.__all__ if hasattr(cp, name)]


def test_operators_make_the_classes_that_rules_go_by():
    x = cp.Variable(3)
    assert type(x / 2) is internals.DivExpression and type(-x) is internals.NegExpression
    assert type((x + x[0]).args[1]) is internals.Promote and type(cp.diag(x)) is internals.diag_vec
    assert isinstance(cp.exp(x), internals.Elementwise) and isinstance(x + x, internals.Atom)
    assert isinstance(x, internals.Leaf) and not isinstance(x, internals.Atom)


@pytest.mark.parametrize("name", ["nonneg", "nonpos", "nsd"])
def test_a_wrap_asserts_its_property_and_constrains_nothing(name):
    x, value = cp.Variable((2, 2)), np.array([[1.0, -2], [3, 4]])
    wrapped = getattr(internals, f"{name}_wrap")(x)
    assert isinstance(wrapped, internals.Wrap) and getattr(wrapped, f"is_{name}")()
    cp.Problem(cp.Minimize(0), [wrapped == value]).solve("CLARABEL")
    assert x.value == pytest.approx(value)


def test_save_value_sets_a_value_with_no_checks():
    p, x = cp.Parameter(nonneg=True), cp.Variable()
    problem = cp.Problem(cp.Minimize(x), [x >= p])
    for value in 2.0, -1e-3:
        p.save_value(np.asarray(value))
        assert problem.solve("CLARABEL") == pytest.approx(value, abs=1e-7)


def test_compiled_data_says_where_each_variable_lies_and_keeps_tiny_entries():
    x, y = cp.Variable(2), cp.Variable()
    conic = Conic.of([1e-40 * y <= 3, x[1] == 5], [x, y])
    point = np.zeros(3)
    point[conic.columns[x]], point[conic.columns[y]] = (7, 5), 1e40
    assert (conic.equalities, conic.inequalities) == (1, 1)
    assert conic.matrix @ point + conic.offset == pytest.approx([0, 2])


def test_an_atom_lists_its_own_domain_first_and_its_settings_as_data():
    x, p = cp.Variable(bounds=[1, 2]), cp.Parameter(nonneg=True)
    own, *others = cp.log(x - 7).domain
    assert trees.evaluate(own.expr, {x: np.array(7.0)}) == 0 and len(others) == len(x.domain)
    assert trees.settings(cp.huber(x, p)) == trees.settings(cp.power(x, p)) == [p]
