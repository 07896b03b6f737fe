"""The linear program in which each channel, and each handset's mode, is shared in time.

Its rows are, in order: a total share of 1 on each channel; the N + 1 budgets; a total share of at
most 1 for each handset's modes; and, for a mode and a channel, that the columns which need the
mode have no more than its share. A half-duplex handset's modes are its directions, and a
full-duplex one's are notches. Modes and their rows are opened when a column first needs them.

It only suggests prices and points. No bound rests on its accuracy.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np

from fdopt.algorithms.cell import columns as col
from fdopt.algorithms.cell.columns import Columns
from fdopt.algorithms.cell.slot_domain import SlotDomain
from fdopt.algorithms.cell.slot_objective import SlotObjective
from fdopt.algorithms.proof.linear_program import new_solver, solves
from fdopt.algorithms.proof.stopping import Stopping
from fdopt.units import Array, Indices


@dataclass(frozen=True, eq=False)
class SlotPrices:
    rents: Array  # (K,): of each channel
    budgets: Array  # (N + 1,): of each station's power, at least 0
    tolls: Array  # (2, N + 1, K): of a half-duplex handset's direction on a channel, at least 0


@dataclass(frozen=True, eq=False)
class SlotMix:
    """The program's answer: a share for each column."""

    value: float
    columns: Columns
    shares: Array
    margins: Array  # what each column earns at the prices, which is 0 for those in use
    prices: SlotPrices
    notch_tolls: dict[tuple[int, float], Array]  # on each channel, for a handset and a notch

    @property
    def worth_keeping(self) -> Columns:
        """The columns in use, and those that are nearest to it."""
        in_use, spare = self.shares > 0, 4 * self.prices.rents.size + 20
        return self.columns[
            np.argsort(np.where(in_use, -np.inf, -self.margins))[: in_use.sum() + spare]
        ]

    @property
    def used(self) -> tuple[Columns, Array]:
        in_use = self.shares > 1e-7
        return self.columns[in_use], self.shares[in_use]


class SlotMaster:
    def __init__(self, goal: SlotObjective, domain: SlotDomain, scale: float) -> None:
        """`scale` is about the value of a slot."""
        size, count = goal.cell.num_handsets, goal.cell.num_channels
        self.goal, self.domain, self.unit = goal, domain, scale / count
        self.columns, self.places = np.empty(0, col.COLUMN), np.empty(0, int)
        self.undecided = goal.half & domain.two_way
        self.modes: dict[tuple[int, float], int] = {}  # by handset, and notch or −side
        self.mode_places: list[int] = []
        self.mode_rows = np.empty((0, count), int)  # −1 where there is none yet

        self.highs = new_solver()
        # A half-duplex handset has its budget only for the time that it sends.
        upper = np.r_[np.ones(count), count * ~self.undecided, np.ones(size)]
        lower = np.r_[np.ones(count), np.full(2 * size + 1, -np.inf)]
        self.highs.addRows(upper.size, lower, upper, 0, [], [], [])
        # A channel may always idle, so the program is feasible. If its box forbids that, it pays.
        fines = -100 * max(goal.ceiling, scale) * domain.box[0].any(axis=0)
        self._add_columns(fines, np.arange(count)[:, None], np.ones((count, 1)))
        for n, side in product(np.flatnonzero(self.undecided).tolist(), (0, 1)):
            self._mode(n, -side)

    def add(self, columns: Columns) -> None:
        columns, _ = col.moved_into(self.goal, self.domain, columns)
        k, count = columns["k"], self.goal.cell.num_channels
        modes = self._modes_of(columns)
        self._open_rows(modes, k)
        budgets = np.c_[columns["users"][:, 0], np.full(k.size, self.goal.cell.num_handsets)]
        rows = np.c_[k, count + budgets, self._rows_of(modes, k)]
        entries = np.c_[np.ones(k.size), columns["powers"], modes >= 0]
        first = self._add_columns(col.values(self.goal, columns), rows, entries)
        self.columns = np.concatenate([self.columns, columns])
        self.places = np.r_[self.places, first + np.arange(k.size)]

    def solve(self, stopping: Stopping) -> SlotMix | None:
        """None if the time runs out, or HiGHS fails."""
        return self._mix() if solves(self.highs, stopping.deadline, stopping.attempts) else None

    def _mix(self) -> SlotMix:
        solution, cell = self.highs.getSolution(), self.goal.cell
        size, count = cell.num_handsets, cell.num_channels
        # The program minimises the value's negative. The last entry stands for a missing row.
        duals = np.append(-self.unit * np.array(solution.row_dual), 0)
        by_mode = dict(zip(self.modes, duals[self.mode_rows], strict=True))
        tolls = np.zeros((2, size + 1, count))
        for n in np.flatnonzero(self.undecided).tolist():
            tolls[:, n] = by_mode.pop((n, 0)), by_mode.pop((n, -1))
        budgets = duals[count : count + size + 1]
        return SlotMix(
            value=-self.unit * self.highs.getObjectiveValue(),
            columns=self.columns,
            shares=np.array(solution.col_value)[self.places],
            margins=-self.unit * np.array(solution.col_dual)[self.places],
            prices=SlotPrices(duals[:count], budgets.clip(0), tolls.clip(0)),
            notch_tolls=by_mode,
        )

    def _mode(self, handset: int, key: float) -> int:
        if (handset, key) not in self.modes:
            size, count = self.goal.cell.num_handsets, self.goal.cell.num_channels
            rows = np.array([[count + size + 1 + handset, count + handset]])
            entries = np.array([[1.0, -count if key == 0 else 0]])
            self.modes[handset, key] = len(self.modes)
            self.mode_places.append(self._add_columns(np.zeros(1), rows, entries))
            self.mode_rows = np.vstack([self.mode_rows, np.full(count, -1)])
        return self.modes[handset, key]

    def _modes_of(self, columns: Columns) -> Indices:
        """The mode that each column needs of its sender and of its receiver, or −1."""
        directions = np.where(self.undecided, 2 * self.undecided.cumsum() - [[2], [1]], -1)
        modes, loops = directions[[0, 1], columns["users"]], col.is_loop(columns)
        notches = zip(
            columns["users"][loops, 0].tolist(), columns["c"][loops].tolist(), strict=True
        )
        modes[loops, 0] = [self._mode(*notch) for notch in notches]
        return modes

    def _rows_of(self, modes: Indices, k: Indices) -> Indices:
        return self.mode_rows[modes, k[:, None]] if self.modes else modes

    def _open_rows(self, modes: Indices, k: Indices) -> None:
        count = self.goal.cell.num_channels
        missing = (modes >= 0) & (self._rows_of(modes, k) < 0)
        mode, channel = np.divmod(np.unique((modes * count + k[:, None])[missing]), count)
        self.mode_rows[mode, channel] = self.highs.getNumRow() + np.arange(mode.size)
        ones, places = np.ones(mode.size), np.array(self.mode_places, int)[mode]
        self.highs.addRows(
            mode.size, -np.inf * ones, 0 * ones, mode.size, np.arange(mode.size), places, -ones
        )

    def _add_columns(self, values: Array, rows: Indices, entries: Array) -> int:
        """Add a column for each row of `rows` and `entries`, and return the first one's place."""
        first, present, zeros = self.highs.getNumCol(), entries != 0, np.zeros(values.size)
        lengths = present.sum(axis=1)
        matrix = lengths.sum(), lengths.cumsum() - lengths, rows[present], entries[present]
        self.highs.addCols(values.size, -values / self.unit, zeros, zeros + np.inf, *matrix)
        return first
