"""HiGHS, as a step of a search: quiet, within the time limit, and open to Ctrl-C."""

from __future__ import annotations

from typing import Any

import highspy
import numpy as np

from .flow_search import FlowSearch, on_main_thread
from .problem import Floats, Ints


class LinearProgram:
    """Maximise a gain over non-negative amounts. Rows and columns may be added between solves."""

    def __init__(self, search: FlowSearch) -> None:
        self._search = search
        # HiGHS's tolerances are absolute, so amounts are brought near 1, by a power of two
        # because that loses no digits.
        sizes = np.log2(search.problem.arcs.capacity)
        self._unit = 2.0 ** round((sizes.min() + sizes.max()) / 2)
        self._highs = highspy.Highs()
        self.set(output_flag=False)
        self.set(primal_feasibility_tolerance=1e-9, dual_feasibility_tolerance=1e-9)
        self._highs.changeObjectiveSense(highspy.ObjSense.kMaximize)
        if on_main_thread():
            # Python runs a signal's handler only when it gets control. Other threads receive no
            # signals, and would have to wait for the interpreter lock on every iteration.
            def poll(event: Any) -> None:
                if search.stopped:
                    event.interrupt()

            self._highs.cbSimplexInterrupt.subscribe(poll)
            self._highs.cbIpmInterrupt.subscribe(poll)

    def set(self, **options: object) -> None:
        for name, value in options.items():
            self._highs.setOptionValue(name, value)

    def add_rows(self, limit: Floats, equal: bool = False) -> Ints:
        """Add constraints, "at most" or "equal", that no column is in yet; return their numbers."""
        numbers: Ints = self._highs.getNumRow() + np.arange(len(limit))
        upper, first = limit / self._unit, np.zeros(len(limit), np.int32)
        lower = upper if equal else np.full(len(limit), -np.inf)
        self._highs.addRows(len(limit), lower, upper, 0, first, first[:0], np.empty(0))
        return numbers

    def limit_first_rows(self, limit: Floats) -> None:
        for row, upper in enumerate((limit / self._unit).tolist()):
            self._highs.changeRowBounds(row, -np.inf, upper)

    def add_columns(self, gain: float, first: Ints, rows: Ints, values: Floats) -> None:
        """Column j has `values[first[j]:first[j + 1]]` in the same slice of `rows`."""
        count = len(first) - 1
        ranges = np.zeros(count), np.full(count, np.inf)
        entries = len(rows), first[:-1].astype(np.int32), rows.astype(np.int32), values
        self._highs.addCols(count, np.full(count, gain), *ranges, *entries)

    def change_gains(self, gain: Floats) -> None:
        self._highs.changeColsCost(len(gain), np.arange(len(gain), dtype=np.int32), gain)

    def solve(self) -> tuple[Floats, Floats] | None:
        """Return each column's amount and each row's price, or `None` if the search must stop."""
        self.set(time_limit=self._highs.getRunTime() + self._search.seconds_left())
        self._highs.run()
        status = self._highs.getModelStatus()
        if status == highspy.HighsModelStatus.kOptimal:
            solution = self._highs.getSolution()
            return np.array(solution.col_value) * self._unit, np.array(solution.row_dual)
        timed_out = status == highspy.HighsModelStatus.kTimeLimit
        self._search.stopped = self._search.stopped or (
            "time-limit" if timed_out else "solver-failed"
        )
        return None
