"""The algorithms by name, for problem files, the command and studies."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from fdopt.algorithms import METHODS
from fdopt.errors import InputError
from fdopt.model import checks
from fdopt.model.allocation import Allocation
from fdopt.model.link import Link


@dataclass(frozen=True, eq=False)
class Problem:
    """A link, with what to ask of it. `load_problem` makes one from a file.

    Attributes:
        link: The link.
        constraints: Terms by name, as `maximum_rate` takes them.
        objective: A term, or None for the sum rate.
        options: The file's `[solve]` table: `method`, and that method's arguments.
    """

    link: Link
    constraints: Mapping[str, Any] = field(default_factory=dict)
    objective: Any = None
    options: Mapping[str, Any] = field(default_factory=dict)

    def solve(self, **options: Any) -> Allocation:
        """Run `method` ("acs" by default) with these options, over those of the file.

        A method that cannot honour the constraints or the objective refuses.
        """
        replaced = {"delta_c": None} if "epsilon" in options else {}  # both set the step of c
        options = {**self.options, **replaced, **options}
        method = checks.choice("method", options.pop("method", "acs"), METHODS)
        for name in options:
            checks.choice("option", name, [known for names in METHODS.values() for known in names])
        if not honours(method, self):
            raise InputError(
                f"The method {method!r} cannot honour this problem's "
                f"{'constraints' if self.constraints else 'objective'}. Use the method 'acs' or "
                "'global'."
            )
        return _run(method, self, {k: v for k, v in options.items() if k in METHODS[method]})


def honours(method: str, problem: Problem) -> bool:
    return method in ("acs", "global") or not (problem.constraints or problem.objective)


def _run(method: str, problem: Problem, options: dict[str, Any]) -> Allocation:
    # Imported here, so that a method loads cvxpy or numba only if it needs them.
    link = problem.link
    terms: dict[str, Any] = {"constraints": problem.constraints, "objective": problem.objective}
    if method == "acs":
        from fdopt.algorithms.maximum_rate import maximum_rate

        return maximum_rate(link, **terms, **options)
    if method == "global":
        from fdopt.algorithms.global_maximum_rate import global_maximum_rate

        if not any(terms.values()):
            options.pop("solver", None)  # a file's solver is then for its other methods
        return global_maximum_rate(link, **terms, **options)
    from fdopt.algorithms.paper.high_sinr import equal_power, hsinr_maximum_rate

    return (hsinr_maximum_rate if method == "high-sinr" else equal_power)(link, **options)
