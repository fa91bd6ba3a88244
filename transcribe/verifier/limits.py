"""What a rival answer is held to: the cost and the constraints of the answer under test."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from transcribe.ode.scales import constraint_size, path_constraints
from transcribe.statement.expression import compute, names_in, suffixed
from transcribe.statement.model import Constraint, Model
from transcribe.verifier.cells import FIRST, LAST, Cells, held_throughout
from transcribe.verifier.feasibility import magnitudes, objective_size


@dataclass(frozen=True, eq=False)
class Amounts:
    """One number for each constraint wherever it holds."""

    along: np.ndarray  # (path constraint, cell, point)
    at_end: np.ndarray


def constraints_of(model: Model, stated: Sequence[Constraint]) -> tuple[list[Constraint], list[Constraint]]:
    """Those that hold at the points of every cell, and those that hold once.

    The latter include the former, at an end of the horizon whose other side no cell has.
    """
    steady, once = [*model.parameter_names, *model.forms.peaks], list(model.terminal)
    opens, closes = model.fires_at(model.start), model.jumps_at_end()
    chosen = {*steady, *model.control_names, *(s.name for s in model.states if not s.initial.is_number)}
    for constraint in held_throughout(replace(model, controls=()), stated) if opens or closes else ():
        early = opens and not chosen.isdisjoint(names_in([constraint.excess]))
        for suffix in [FIRST] * early + [LAST] * closes:
            left, right = suffixed([constraint.left, constraint.right], suffix, steady)
            once += [replace(constraint, left=left, right=right)] * (not constraint.equality)
    return held_throughout(model, stated), once


class Limits:
    """A rival may break a constraint as far as this answer does, and no further. All is relative."""

    def __init__(self, cells: Cells) -> None:
        self.cells, run = cells, cells.run
        self.path, self.terminal = constraints_of(run.model, path_constraints(run.model))
        self.objective, self.size = run.objective, objective_size(run)
        sizes, final = magnitudes(run), cells.ending
        sizes |= {name + suffix: size for name, size in sizes.items() for suffix in (FIRST, LAST)}
        self.path_sizes = np.array([constraint_size(c, cells.values, sizes) for c in self.path])
        self.terminal_sizes = np.array([constraint_size(c, final, sizes) for c in self.terminal])
        self.path_equal, self.terminal_equal = _equal(self.path)[:, None, None], _equal(self.terminal)
        self.own = own = self.excess(cells)
        along = np.where(self.path_equal, own.along, np.maximum(own.along, 0))
        at_end = np.where(self.terminal_equal, own.at_end, np.maximum(own.at_end, 0))
        self.broken = Amounts(along, at_end)

    def excess(self, cells: Cells) -> Amounts:
        along = compute([c.excess for c in self.path], cells.values) / self.path_sizes[:, None, None]
        return Amounts(along, compute([c.excess for c in self.terminal], cells.ending) / self.terminal_sizes)

    def added(self, cells: Cells) -> Amounts:
        """Above zero where a rival on like cells breaks more."""
        excess = self.excess(cells)
        return Amounts(excess.along - self.broken.along, excess.at_end - self.broken.at_end)

    def worst(self, added: Amounts) -> float:
        along = np.where(self.path_equal, np.abs(added.along), added.along)
        at_end = np.where(self.terminal_equal, np.abs(added.at_end), added.at_end)
        return float(np.append(along, at_end).max(initial=0))

    def saving(self, cells: Cells) -> float:
        return (self.objective - cells.run.objective) / self.size

    def price(self, prices: Amounts) -> float:
        """An answer that breaks a constraint is cheaper than the optimum by about this much."""
        along, at_end = prices.along * self.broken.along, prices.at_end * self.broken.at_end
        return float(np.nansum(np.abs(along)) + np.abs(at_end).sum())


def _equal(constraints: Sequence[Constraint]) -> np.ndarray:
    return np.array([constraint.equality for constraint in constraints], dtype=bool)
