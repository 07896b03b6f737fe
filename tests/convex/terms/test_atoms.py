"""One limit, spelled through each of cvxpy's atoms, gives one answer."""

import functools

import cvxpy as cp
import numpy as np
import pytest

import fdopt
from fdopt.convex.solvers import is_installed
from tests.support import unit_link

LINK = unit_link([30, 4, 110, 12], [9, 70, 25, 140], fdopt.QuadraticSI(1.5), 1.0)
WEIGHTS, UNEVEN = np.array([3, 0.2, 1, 0.7]), np.array([1, 0.03, 0.4])
SCALES = 1e-6, 1e-3, 1, 1e3, 1e6
MATRIX = np.eye(3) + 0.2

# Each atom as a function of a positive vector of three entries.
ELEMENTWISE = (
    "abs entr exp inv_pos log log1p logistic pos sqrt square xexp huber log_normcdf loggamma"
)
ON_VECTORS = """max min norm norm1 norm2 norm_inf geo_mean harmonic_mean inv_prod log_sum_exp
    sum_squares tv ptp std var mean"""
ON_MATRICES = "lambda_max lambda_min sigma_max normNuc log_det tr_inv von_neumann_entr"
ATOMS = {
    **{name: lambda x, name=name: cp.sum(getattr(cp, name)(x)) for name in ELEMENTWISE.split()},
    **{name: getattr(cp, name) for name in ON_VECTORS.split()},
    **{name: lambda x, name=name: getattr(cp, name)(cp.diag(x)) for name in ON_MATRICES.split()},
    "neg": lambda x: cp.sum(cp.neg(-x)),
    "scalene": lambda x: cp.sum(cp.scalene(x, 2, 3)),
    "power": lambda x: cp.sum(cp.power(x, 1.7)),
    "pnorm": lambda x: cp.pnorm(x, 3),
    "maximum": lambda x: cp.maximum(x[0], x[1]) + x[2],
    "minimum": lambda x: cp.minimum(x[0], x[1]) + x[2],
    "cummax": lambda x: cp.sum(cp.cummax(x)),
    "sum_largest": lambda x: cp.sum_largest(x, 2),
    "sum_smallest": lambda x: cp.sum_smallest(x, 2),
    "cvar": lambda x: cp.cvar(x, 0.5),
    "dotsort": lambda x: cp.dotsort(x, np.array([3, 1])),
    "kl_div": lambda x: cp.kl_div(x[0], x[1]),
    "rel_entr": lambda x: cp.rel_entr(x[0], x[1]),
    "quad_form": lambda x: cp.quad_form(x, MATRIX),
    "quad_over_lin": lambda x: cp.quad_over_lin(x, 3),
    "matrix_frac": lambda x: cp.matrix_frac(x, MATRIX),
    "mixed_norm": lambda x: cp.mixed_norm(cp.vstack([x, 2 * x]), 2, 1),
    "lambda_sum_largest": lambda x: cp.lambda_sum_largest(cp.diag(x), 2),
    "lambda_sum_smallest": lambda x: cp.lambda_sum_smallest(cp.diag(x), 2),
}
NEITHER_CONVEX_NOR_CONCAVE = """cumprod condition_number dist_ratio ceil floor eye_minus_inv
    resolvent gen_lambda_max gmatmul length one_minus_pos diff_pos pf_eigenvalue prod sign"""
ALWAYS_REFUSED = "perspective quantum_rel_entr quantum_cond_entr"
# No solver reaches its accuracy on these.
TOO_HARD = {
    ("logistic", "power", 1e6),
    ("logistic", "rate", 1e-6),
    ("logistic", "rate", 1e6),
    ("huber", "power", 1e6),
    ("log_normcdf", "rate", 1e-6),
    ("log_sum_exp", "rate", 1e-6),
    ("von_neumann_entr", "power", 1e-6),
    ("von_neumann_entr", "power", 1e6),
}
# Only ECOS resolves an exponential cone that is all but linear, and at 1e-6 as its rounding falls.
REFUSED = TOO_HARD | {("exp", "power", 1e-6), ("exp", "rate", 1e-6), ("log1p", "rate", 1e-6)}
if not is_installed("ECOS"):
    REFUSED |= {
        *((name, "power", 1e-6) for name in ("log1p", "logistic", "log_sum_exp")),
        *((name, "rate", 1e-3) for name in ("exp", "log1p")),
    }

# The part of the limit that is used, which is convex, and the part that is left, which is concave.
LIMITS = {
    "power": (lambda v: WEIGHTS @ v.p_m / 1.1, lambda v: 2 - WEIGHTS @ v.p_m / 1.1),
    "rate": (
        lambda v: cp.pos(2 - WEIGHTS @ v.uplink_rates / 25),
        lambda v: WEIGHTS @ v.uplink_rates / 25,
    ),
}


def solve(term):
    return fdopt.maximum_rate(LINK, c=2.4, sweep="full", constraints=[term])


@functools.cache
def plain(limit):
    result = solve(lambda v: LIMITS[limit][0](v) <= 1)
    assert result.constraints["constraints[0]"].price > 0.1
    return result.rate


def spelled(name, limit, scale):
    """The limit through this atom. None if the atom, in floating point, cannot express it."""

    def atom(part):
        return ATOMS[name](part * (scale * UNEVEN))

    with np.errstate(all="ignore"):
        values = np.array([atom(cp.Constant(x)).value for x in (0.01, 0.5, 0.9999, 1, 2, 4)], float)
        steps = np.diff(values.ravel())
    is_monotone = np.all(steps > 0) or np.all(steps < 0)
    if not (np.isfinite(values).all() and is_monotone and abs(steps[2]) > 1e-13 * abs(values[3])):
        return None
    is_convex = atom(cp.Variable()).is_convex()
    part = LIMITS[limit][int(is_convex != (steps[0] > 0))]

    def term(v):
        return atom(part(v)) <= values[3] if is_convex else atom(part(v)) >= values[3]

    rates = cp.log(cp.Variable(4))
    view = type("View", (), {"p_m": cp.Variable(4, nonneg=True), "uplink_rates": rates})
    return term if term(view).is_dcp() else None


@pytest.mark.parametrize("name", ATOMS)
@pytest.mark.slow
def test_each_spelling_gives_the_plain_answer(name):
    # Each atom meets both ends of the scale on each limit, and one scale between.
    between = SCALES[1 + list(ATOMS).index(name) % 3]
    for limit in LIMITS:
        for scale in SCALES[0], between, SCALES[-1]:
            if (term := spelled(name, limit, scale)) is None:
                continue
            try:
                rate = solve(term).rate
            except fdopt.SolverError:
                assert (name, limit, scale) in REFUSED
            else:
                assert rate == pytest.approx(plain(limit), rel=1e-3), (limit, scale)


def test_the_walk_covers_cvxpys_atoms_and_nine_in_ten_are_solved():
    public = {
        name
        for name, atom in vars(cp.atoms).items()
        if callable(atom) and getattr(cp, name, None) is atom and ".affine" not in atom.__module__
    }
    others = f"{NEITHER_CONVEX_NOR_CONCAVE} {ALWAYS_REFUSED}".split()
    missed = {name for name in public if name[0].islower()} - ATOMS.keys() - set(others)
    assert len(missed) <= 3, missed  # a later cvxpy may add a few
    tried = [name for name in ATOMS for limit in LIMITS if spelled(name, limit, 1e-3)]
    assert len(set(tried)) >= len(ATOMS) - 2 and len(TOO_HARD) <= len(tried) / 10
    assert len(REFUSED) <= 3 * len(tried) / 10  # three scales


def test_an_atom_with_no_rule_is_left_as_it_is():
    class shifted(cp.log):  # as log1p is a subclass of log
        def numeric(self, values):
            return np.log(values[0] + 5)

    with pytest.raises(fdopt.FdoptError):  # cvxpy has no cone for it, so it is refused
        solve(lambda v: shifted(v.uplink_rate) >= np.log(30))
