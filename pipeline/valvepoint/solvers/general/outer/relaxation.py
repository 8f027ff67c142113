"""The outer programme with no integer columns, solved with the rows on demand that it needs."""

from typing import NamedTuple

import numpy as np

from valvepoint.algebra.arrays import Array
from valvepoint.model.formulation import ASKED, BALANCES, ELASTIC, HARD, HINGES
from valvepoint.model.system import TOLERANCE
from valvepoint.solvers.backends.highs import LinearProgramme
from valvepoint.solvers.general.outer.programme import OuterProgramme
from valvepoint.solvers.general.outer.symmetry import Folding


class Solved(NamedTuple):
    """Of a folded programme."""

    x: Array
    duals: Array


class LinearRelaxation:
    def __init__(self, outer: OuterProgramme, folding: Folding) -> None:
        outer.bring_up_to_date(folding)
        self.folding = folding
        self.solver = LinearProgramme.of(folding.folded)
        self._outer = outer

    def optimum(self, deadline: float = np.inf) -> Solved | None:
        """Each round starts from the last one's basis.

        If the time runs out between rounds, the last optimum stands: it is still a relaxation's.
        """
        last = None
        while True:
            self._add_missing_rows()
            solved = self.solver.optimum(deadline)
            if solved is None:
                return None if self.solver.is_infeasible else last
            last = Solved(*solved)
            if not self._outer.ask(self.folding.mean(last.x)):
                return last

    def _add_missing_rows(self) -> None:
        self._outer.bring_up_to_date(self.folding)
        programme = self.folding.folded
        if self.solver.height < len(programme.floor):
            self.solver.add_rows(programme.rows.take(slice(self.solver.height, None)))

    def limit_column(self, column: int, lower: float, upper: float) -> None:
        self.solver.limit_column(column, lower, upper)


def worth_of_tolerance(outer: OuterProgramme, multipliers: Array) -> float:
    """What a solution could gain within the scorer's tolerance, in the objective's units."""
    formulation = outer.formulation
    counted = formulation.within(BALANCES, ASKED)
    if not formulation.system.committed.any():  # its rows' multipliers would price on and off
        counted |= formulation.within(HARD, HINGES, ELASTIC)
    of_rows = np.abs(multipliers[counted[: len(multipliers)]]).sum()
    return float(TOLERANCE * (of_rows + 2 * formulation.size * outer.scale))
