import cvxpy as cp
import numpy as np
import pytest
from cvxpy.reductions.solvers.defines import SOLVER_MAP_CONIC

import fdopt
from fdopt.convex import solvers
from fdopt.convex.block import Block
from tests.support import CVXPY_SOLVERS, assert_sound, needs_ecos

LINK = fdopt.paper_link(5, 20)
EXACT = {"c": 3, "solver": "waterfill"}
ONE_ITERATION = {"ECOS": {"max_iters": 1}, "SCS": {"max_iters": 1}, "CLARABEL": {"max_iter": 1}}


def intercept(monkeypatch, hook):
    """Call `hook(problem, solver, options)` before each solve."""
    real = cp.Problem.solve

    def solve(problem, solver, **options):
        hook(problem, solver, options)
        return real(problem, solver=solver, **options)

    monkeypatch.setattr(cp.Problem, "solve", solve)


@pytest.mark.parametrize("solver", CVXPY_SOLVERS)
def test_an_inaccurate_block_goes_to_the_next_solver_without_the_users_options(solver):
    result = fdopt.maximum_rate(LINK, c=3, solver=solver, solver_options=ONE_ITERATION[solver])
    assert result.rate == pytest.approx(fdopt.maximum_rate(LINK, **EXACT).rate, rel=1e-7)
    assert result.stats.fallbacks >= result.stats.convex_solves > 0


def test_stale_values_after_a_solver_error_are_never_read(monkeypatch):
    fdopt.maximum_rate(fdopt.paper_link(5, 0), c=1, solver="SCS")  # leaves "optimal" behind

    def fail(problem, solver, options):
        if solver == "SCS":
            raise cp.SolverError

    intercept(monkeypatch, fail)
    result = fdopt.maximum_rate(LINK, c=3, solver="SCS")
    assert result.rate == pytest.approx(fdopt.maximum_rate(LINK, **EXACT).rate, rel=1e-7)
    assert result.stats.fallbacks >= result.stats.convex_solves


@needs_ecos
@pytest.mark.parametrize("opinion", [cp.INFEASIBLE, cp.UNBOUNDED])
def test_one_solvers_word_that_there_is_no_answer_is_put_to_the_next(opinion, monkeypatch):
    floor, real = [lambda v: v.uplink_rate >= 31], solvers.Solvers._attempt
    right = fdopt.maximum_rate(LINK, c=3, constraints=floor).rate

    def attempt(self, compiled, name):
        return opinion if name == "ECOS" else real(self, compiled, name)

    monkeypatch.setattr(solvers.Solvers, "_attempt", attempt)
    assert fdopt.maximum_rate(LINK, c=3, constraints=floor).rate == pytest.approx(right, rel=1e-4)


def test_every_compilation_of_a_problem_that_is_not_dpp_is_counted():
    x, p, table = cp.Variable(), cp.Parameter(value=2.0), solvers.Solvers.of(None, None)
    for limit, is_dpp in (p, True), (p * p, False):
        compiled, counted = solvers.Compiled(cp.log(x), [x <= limit]), []
        for _ in range(2):
            table.solve(compiled)
            counted.append(table.tally.compile_seconds)
        assert (counted[0] == counted[1]) == is_dpp


def test_a_step_that_just_breaks_a_row_is_solved_again_and_not_shrunk():
    sloppy, floor = {"eps_abs": 1e-4, "eps_rel": 1e-4}, [lambda v: v.uplink_rate >= 31]
    result = fdopt.maximum_rate(LINK, c=3, constraints=floor, solver="SCS", solver_options=sloppy)
    assert result.uplink_rate >= 31 * (1 - 1e-6)
    right = fdopt.maximum_rate(LINK, c=3, constraints=floor).rate
    assert result.rate == pytest.approx(right, rel=2e-3)


def test_sloppy_powers_are_mended_and_never_lose_ground():
    sloppy = {"eps_abs": 0.3, "eps_rel": 0.3}
    result = fdopt.maximum_rate(LINK, c=3, solver="SCS", solver_options=sloppy)
    assert_sound(LINK, result)
    assert result.rate >= fdopt.equal_power(LINK).rate and (np.diff(result.rounds) >= 0).all()


@pytest.mark.parametrize("sweep", ["full", "screened"])
def test_a_point_where_every_solver_fails_is_skipped_and_reported(monkeypatch, sweep):
    aimed, real = [], Block.set_parameters

    def set_parameters(block, link, point, caps, ms):
        aimed.append(point.c)
        real(block, link, point, caps, ms=ms)

    def fail(problem, solver, options):
        if aimed[-1] == 3:
            raise cp.SolverError

    monkeypatch.setattr(Block, "set_parameters", set_parameters)
    intercept(monkeypatch, fail)
    with pytest.warns(fdopt.FdoptWarning, match="skipped"):
        result = fdopt.maximum_rate(LINK, delta_c=1, sweep=sweep)
    assert result.stats.skipped_c == (3,) and result.c in (2, 4)


@pytest.mark.parametrize("terms", [{}, {"conditions": False}])
def test_failure_everywhere_raises(monkeypatch, terms):
    def fail(problem, solver, options):
        raise cp.SolverError

    intercept(monkeypatch, fail)
    with pytest.raises(fdopt.SolverError, match="Every solver failed at every c"):
        fdopt.maximum_rate(LINK, delta_c=1, sweep="full", **terms)


@pytest.mark.parametrize(
    ("solver", "report"),
    [
        pytest.param("ECOS", {"exitFlag": -4}, marks=needs_ecos),
        pytest.param("ECOS", {"exitFlag": 10, "iter": 3}, marks=needs_ecos, id="near-the-optimum"),
        ("SCS", {"status_val": -5}),
    ],
)
def test_ctrl_c_inside_a_solver_stops_the_run(monkeypatch, solver, report):
    interface, reports = type(SOLVER_MAP_CONIC[solver]), [report]
    real = interface.solve_via_data

    def interrupted_once(*arguments, **options):
        solution = real(*arguments, **options)
        solution["info"].update(reports.pop() if reports else {})
        return solution

    monkeypatch.setattr(interface, "solve_via_data", interrupted_once)
    with pytest.raises(KeyboardInterrupt):
        fdopt.maximum_rate(LINK, solver=solver)


@pytest.mark.parametrize("solver", CVXPY_SOLVERS)
def test_a_wrong_option_is_an_input_error(solver):
    with pytest.raises(fdopt.InputError, match=f"{solver} does not accept.*max_itters"):
        fdopt.maximum_rate(LINK, solver=solver.lower(), solver_options={"max_itters": 5})


def test_each_solver_keeps_its_own_problem_and_its_defaults(monkeypatch):
    calls = []
    intercept(monkeypatch, lambda *call: calls.append(call))
    for solver in ("SCS", "CLARABEL") * 2:
        fdopt.maximum_rate(LINK, c=3, solver=solver)
    assert (
        len({(id(problem), solver) for problem, solver, _ in calls})
        == len({id(c[0]) for c in calls})
        == 2
    )
    options = {solver: options for _, solver, options in calls}
    assert options["SCS"]["max_iters"] <= 10_000 and options["CLARABEL"]["warm_start"] is False


def test_a_large_block_is_not_compiled_for_dpp(monkeypatch):
    calls = []
    intercept(monkeypatch, lambda problem, solver, options: calls.append(options["ignore_dpp"]))
    fdopt.maximum_rate(fdopt.paper_link(300, 50), c=150)
    assert set(calls) == {True}


@pytest.mark.parametrize(
    ("name", "message"),
    [("ecso", "Did you mean 'ECOS'"), ("scipy", "no exponential cones"), (3, "Unknown")],
)
def test_an_unusable_solver_is_refused(name, message):
    with pytest.raises(fdopt.InputError, match=message):
        fdopt.maximum_rate(LINK, solver=name)


def test_without_ecos_the_default_is_clarabel_and_asking_names_the_install(monkeypatch):
    monkeypatch.setattr(solvers, "is_installed", lambda name: name != "ECOS")
    assert fdopt.maximum_rate(LINK, c=3).stats.solver == "CLARABEL"
    with pytest.raises(fdopt.InputError, match="pip install ecos"):
        fdopt.maximum_rate(LINK, solver="ECOS")


def test_a_missing_solver_is_not_judged_by_its_cones(monkeypatch):
    monkeypatch.setattr(solvers, "is_installed", lambda name: name != "MOSEK")
    with pytest.raises(fdopt.InputError, match="MOSEK is not installed"):
        fdopt.maximum_rate(LINK, solver="mosek")


def test_many_parameters_of_which_one_is_indexed_away():
    """cvxpy's own choice of backend raises on this."""
    x, gains, unread = cp.Variable(2), cp.Parameter((500, 2)), cp.Parameter(2)
    gains.value, unread.value = np.ones((500, 2)), np.ones(2)
    rows = cp.multiply(np.full(500, 2.0), cp.hstack([gains @ x, unread])[:500])
    problem = solvers.Compiled(cp.sum(x), [rows <= 6, x >= 0])
    assert solvers.Solvers.of(None, None).solve(problem) == cp.OPTIMAL and problem.backend
    assert x.value.sum() == pytest.approx(3)
