"""A variable's attributes mean what the same constraints, written out, would."""

import inspect

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse

import fdopt
from fdopt.convex.terms import attributes, internals
from tests.cells import rough_cell
from tests.support import unit_link

pytestmark = pytest.mark.filterwarnings("ignore:.*sparse CVXPY expression")

LINK = fdopt.paper_link(5, 10)
ONE_CHANNEL = unit_link([30], [9], fdopt.FlatSI(0.1), 0.1)
PATTERN = [0, 1], [1, 1]
LOW, HIGH = np.array([[-0.1, -np.inf], [0.05, 0]]), np.array([[0.1, 0.2], [np.inf, 0.02]])
A, B = np.array([[0.5, 1], [-0.3, -0.8]]), np.array([[0.2, 0.9], [-0.4, 0.6]])


def sparse(values):
    return scipy.sparse.coo_array((values, PATTERN), (2, 2))


def hermitian(x, y, sign=0):
    block = cp.bmat([[x, -y], [y, x]])
    return [x == x.T, y == -y.T, sign * block >> 0]


# The attributes, and what they demand of the real and the imaginary part.
MEANINGS = {
    "nonneg": ({"nonneg": True}, lambda x, y: [x >= 0]),
    "nonpos": ({"nonpos": True}, lambda x, y: [x <= 0]),
    "pos": ({"pos": True}, lambda x, y: [x >= 0]),
    "neg": ({"neg": True}, lambda x, y: [x <= 0]),
    "complex": ({"complex": True}, lambda x, y: []),
    "imag": ({"imag": True}, lambda x, y: [x == 0]),
    "symmetric": ({"symmetric": True}, lambda x, y: [x == x.T, y == y.T]),
    "hermitian": ({"hermitian": True}, hermitian),
    "PSD": ({"PSD": True}, lambda x, y: hermitian(x, y, 1)),
    "NSD": ({"NSD": True}, lambda x, y: hermitian(x, y, -1)),
    "diag": ({"diag": True}, lambda x, y: [z[[0, 1], [1, 0]] == 0 for z in (x, y)]),
    "sparsity": ({"sparsity": PATTERN}, lambda x, y: [z[:, 0] == 0 for z in (x, y)]),
    "bounds": ({"bounds": [-0.05, 0.1]}, lambda x, y: [x >= -0.05, x <= 0.1]),
    "arrays": ({"bounds": [LOW, HIGH]}, lambda x, y: [x >= LOW.clip(-9), x <= HIGH.clip(None, 9)]),
    "parameters": (
        {"bounds": [cp.Parameter((2, 2), value=LOW), 2 * cp.Parameter(value=0.05)]},
        lambda x, y: [x >= LOW.clip(-9), x <= 0.1],
    ),
    "sparse": (
        {"bounds": [sparse([-0.1, 0.02]), sparse([0.1, 0.3])]},
        lambda x, y: [x[:, 1] >= [-0.1, 0.02], x[:, 1] <= [0.1, 0.3]],
    ),
}
PAIRS = """complex+NSD complex+symmetric complex+diag imag+hermitian nonneg+PSD nonpos+sparsity
    nonneg+bounds symmetric+arrays PSD+bounds sparsity+sparse"""


@pytest.mark.parametrize("names", [*list(MEANINGS)[:-1], *PAIRS.split()])
def test_attributes_allow_just_the_values_that_they_should(names):
    chosen = [MEANINGS[name] for name in names.split("+")]
    z = cp.Variable((2, 2), **{key: value for given, _ in chosen for key, value in given.items()})
    x, y = cp.Variable((2, 2)), cp.Variable((2, 2))
    rows = [row for _, meaning in chosen for row in meaning(x, y)] + [y == 0] * z.is_real()
    ball = cp.sum_squares(x) + cp.sum_squares(y) <= 0.09
    most = cp.Problem(cp.Maximize(cp.vdot(A, x) + cp.vdot(B, y)), [ball, *rows]).solve("CLARABEL")

    def term(v):
        gain = cp.sum(cp.multiply(A - 1j * B if z.is_complex() else A, z))
        watts = 0.1 + (cp.real(gain) if z.is_complex() else gain)
        return [cp.norm(z, "fro") <= 0.3, v.watts <= watts]

    result = fdopt.global_maximum_rate(ONE_CHANNEL, constraints=[term], gap=0.01)
    assert result.status == "optimal"
    assert result.p_m.sum() + result.p_b.sum() == pytest.approx(0.1 + most, abs=1e-5)
    x.value, y.value = z.value.real, z.value.imag
    assert np.sum(A * x.value + B * y.value) == pytest.approx(most, abs=1e-5)
    assert all(np.max(row.violation()) <= 1e-7 for row in rows)


def test_a_semidefinite_variable_shares_out_power():
    x = cp.Variable((3, 3), PSD=True)
    got, wanted = (
        fdopt.global_maximum_rate(LINK, constraints=[term])
        for term in (
            lambda v: [cp.trace(x) <= 0.5, v.p_m[:3] <= cp.diag(x)],
            lambda v: cp.sum(v.p_m[:3]) <= 0.5,
        )
    )
    assert got.rate == pytest.approx(wanted.rate, rel=1e-3) and got.upper_bound >= wanted.rate


@pytest.mark.parametrize("units", [(1, 1), (1e-13, 1e13)])
def test_a_complex_semidefinite_variable_is_hermitian_at_any_scale(units):
    z = cp.Variable((2, 2), complex=True, PSD=True)

    def term(v):
        watts = 0.05 + cp.imag(z[0, 1]) / np.sqrt(np.prod(units))
        return [cp.real(cp.diag(z)) <= 0.1 * np.array(units), v.watts <= watts]

    result = fdopt.global_maximum_rate(LINK, constraints=[term])
    assert result.status == "optimal" and result.rate == pytest.approx(7.79, abs=0.01)
    assert z.value[1, 0] == np.conj(z.value[0, 1])


def test_each_matrix_of_a_batch_is_semidefinite_on_a_schedule():
    x, cell = cp.Variable((2, 2, 2), PSD=True), rough_cell(2, ["full", "half"], 2)

    def term(v):
        diagonals = [x[:, 0, 0] <= [0.01, 0.09], x[:, 1, 1] <= 0.04]
        return [*diagonals, v.bs_watts <= x[0, 0, 1] - x[1, 1, 0]]

    assert fdopt.schedule(cell, constraints=[term]).bs_watts == pytest.approx(0.08, rel=1e-3)
    assert x.value[:, 0, 1] == pytest.approx([0.02, -0.06], rel=1e-3)


def test_a_bound_may_read_the_notch():
    def term(v):
        return v.watts <= cp.Variable(bounds=[0, 0.1 * v.c])

    got, wanted = (
        fdopt.global_maximum_rate(LINK, constraints=[one])
        for one in (term, lambda v: v.watts <= 0.1 * v.c)
    )
    assert got.rate == pytest.approx(wanted.rate, rel=1e-3) and got.upper_bound >= wanted.rate


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"boolean": True}, "integer"),
        ({"integer": [(0,), (1,)]}, "integer"),
        ({"hermitian": True, "nonneg": True}, "complex variable with nonneg"),
    ],
)
def test_what_cannot_be_judged_is_refused_by_name(given, words):
    x = cp.Variable((2, 2), **given)
    with pytest.raises(fdopt.ModelError, match=words):
        fdopt.maximum_rate(LINK, constraints=[lambda v: cp.abs(x[0, 0]) <= v.watts])


def test_every_attribute_that_cvxpy_has_is_known():
    named = set(inspect.signature(internals.Leaf).parameters) - {"shape", "value"}
    assert named == set(cp.Variable().attributes) == attributes.KNOWN
