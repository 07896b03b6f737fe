"""A reference row's terms, as fdopt and its peers each take them."""

import json
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import cvxpy as cp
import numpy as np

import fdopt
from benchmarks.slsqp import Slsqp, Smooth
from fdopt.model.normalised import Normalised
from fdopt.units import Array

DATA = Path(__file__).parent.parent / "tests" / "data"
FLOORS = "min_uplink_rate", "min_downlink_rate"


@dataclass(frozen=True)
class Row:
    name: str
    link: fdopt.Link
    objective: str
    limits: dict[str, Any]
    best_known: float
    circuit_watts: float = 0.0

    @property
    def floors(self) -> list[float]:
        return [self.limits.get(name, 0.0) for name in FLOORS]

    @property
    def linear(self) -> list[tuple[Array, Array, Array]]:
        """Each limit on power as A, B and w, with A·p_m + B·p_b ≤ w."""
        size = self.link.num_channels
        ones, eye, rows = np.ones((1, size)), np.eye(size), []
        for name, limit in self.limits.items():
            if name == "leakage":
                rows.append((ones * limit["gain"], 0 * ones, np.array([limit["watts"]])))
            elif name.endswith("peak_watts"):
                sides = (eye, 0 * eye) if name.startswith("ms") else (0 * eye, eye)
                rows.append((*sides, limit * ones[0]))
            elif name not in FLOORS:
                rows.append((ones, ones * (name == "total_watts"), np.array([limit])))
        return rows

    def for_fdopt(self) -> dict[str, Any]:
        constraints = [lambda v, r=r: r[0] @ v.p_m + r[1] @ v.p_b <= r[2] for r in self.linear]
        for side, floor in enumerate(self.floors):
            constraints += [lambda v, side=side, floor=floor: v.flows[side] >= floor] * (floor > 0)
        objective = {
            "sum": None,
            "max_min": lambda v: cp.min(v.flows),
            "proportional_fairness": lambda v: cp.sum(cp.log(v.flows)),
            "least_power": lambda v: -v.watts,
            "energy_efficiency": lambda v: cp.sum(v.flows) / (v.watts + self.circuit_watts),
        }[self.objective]
        return {"constraints": constraints, "objective": objective}

    def for_slsqp(self) -> tuple[Slsqp, Smooth, list[Smooth]]:
        link = Normalised.of(self.link)
        peer = Slsqp(link, extra_variables=int(self.objective == "max_min"))
        rates, power = (peer.uplink, peer.downlink), peer.under(1, link.ms_share, link.bs_share)
        rows = [
            peer.under(limit, of_x * link.ms_share, of_y * link.bs_share)
            for matrices in self.linear
            for of_x, of_y, limit in zip(*matrices, strict=True)
        ]
        for rate, floor in zip(rates, self.floors, strict=True):
            rows += [partial(_above, rate, lambda z, floor=floor: (floor, 0 * z))] * (floor > 0)

        def least(z: Array) -> tuple[float, Array]:
            return z[-1], np.r_[0 * z[:-1], 1]

        def logarithms(z: Array) -> tuple[float, Array]:
            parts = [(max(value, 1e-12), slope) for value, slope in (rate(z) for rate in rates)]
            return sum(np.log(value) for value, _ in parts), sum(s / value for value, s in parts)

        def efficiency(z: Array) -> tuple[float, Array]:
            (rate, slope), (left, saving) = peer.rate(z), power(z)
            drawn = 1 - left + self.circuit_watts
            return rate / drawn, (slope + rate / drawn * saving) / drawn

        rows += [partial(_above, rate, least) for rate in rates] * peer.extra_variables
        objectives: dict[str, Smooth] = {
            "sum": peer.rate,
            "max_min": least,
            "proportional_fairness": logarithms,
            "least_power": partial(_above, power, lambda z: (1.0, 0 * z)),
            "energy_efficiency": efficiency,
        }
        return peer, objectives[self.objective], rows


def _above(rate: Smooth, floor: Smooth, z: Array) -> tuple[float, Array]:
    (high, high_gradient), (low, low_gradient) = rate(z), floor(z)
    return high - low, high_gradient - low_gradient


def _link(arguments: dict[str, Any]) -> fdopt.Link:
    others = {name: value for name, value in arguments.items() if name != "g_m"}
    return fdopt.Link(ms_si=fdopt.QuadraticSI(arguments["g_m"]), **others)


def reference_rows() -> dict[str, Row]:
    stored = json.loads((DATA / "terms.json").read_text())
    rows = [
        Row(
            f"{row['link']} {row['name']}",
            _link(stored["links"][row["link"]]),
            row["objective"],
            row["constraints"],
            row["best_known"]["value"],
            row.get("circuit_watts", 0.0),
        )
        for row in stored["rows"]
    ]
    return {row.name: row for row in rows}


def experiments() -> list[Row]:
    names = {"total_power": "total_watts", "leakage_cap": "leakage"}
    rows = []
    for stored in json.loads((DATA / "experiments.json").read_text()):
        kind, is_objective = stored["kind"], stored["kind"] == "max_min"
        limits = {} if is_objective else {names.get(kind, kind): stored["value"]}
        terms = kind if is_objective else "sum", limits
        rows.append(
            Row(kind.replace("_", " "), _link(stored["link"]), *terms, stored["best_known"])
        )
    return rows
