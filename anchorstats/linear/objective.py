"""A predictor's risk over one set of shifts, and the sets of such risks that share a pass."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from anchorstats.linear.problem import Problem
from anchorstats.linear.shifts import InfluenceOfRows, Shift, TargetShift
from anchorstats.linear.solve import Predictor, RiskParts, risk_parts
from anchorstats.numerics.arrays import Floats

# A mean error under this share of the errors' spread is rounding.
NO_OFFSET = 1e-12


@dataclass(frozen=True, eq=False)
class Objective:
    """A predictor's risk over one set of shifts, as one problem's rows measure it."""

    problem: Problem
    shift: Shift
    predictor: Predictor

    @cached_property
    def parts(self) -> RiskParts:
        return risk_parts(self.problem.projection, self.shift, self.predictor)

    @cached_property
    def plug_in(self) -> float:
        return float(self.parts.risk(self.shift))

    @cached_property
    def has_offset(self) -> bool:
        """Whether the predictor's mean error is more than rounding."""
        return bool(abs(self.parts.offset) > NO_OFFSET * np.sqrt(abs(self.parts.variance)))

    def over(self, shift: Shift) -> "Objective":
        """Give the same predictor's risk over another set."""
        return Objective(self.problem, shift, self.predictor)

    @cached_property
    def influence_of_rows(self) -> tuple[InfluenceOfRows, Floats]:
        """The function for rows' influence on the set, and the mean of that on `excess @ v`."""
        return self.shift.influence(self.problem.projection, self.predictor.v)

    @property
    def sample_key(self) -> int | None:
        """A number for the sample that a target was estimated from, if it was."""
        return self.shift.sample_key if isinstance(self.shift, TargetShift) else None

    def shares_scores(self, other: "Objective") -> bool:
        """Say whether the two differ only in the strength of their sets."""
        is_same_fit = self.problem is other.problem and self.predictor is other.predictor
        return is_same_fit and self.shift.shares_influence(other.shift)


@dataclass(frozen=True, eq=False)
class Estimands:
    """Risks to be estimated on the same rows. `fitted` is None if no predictor was fitted there."""

    fitted: Objective | None
    objectives: Sequence[Objective]

    @cached_property
    def all(self) -> list[Objective]:
        return [*self.objectives] if self.fitted is None else [self.fitted, *self.objectives]

    @cached_property
    def problems(self) -> list[Problem]:
        return list(dict.fromkeys(objective.problem for objective in self.all))

    @cached_property
    def scored(self) -> list[Objective]:
        """One objective for each distinct set of scores."""
        scored: list[Objective] = []
        for objective in self.all:
            if not any(objective.shares_scores(other) for other in scored):
                scored.append(objective)
        return scored

    def covers(self, objective: Objective) -> bool:
        """Say whether an objective's risk can be had without reading the rows again."""
        return any(objective.shares_scores(other) for other in self.scored)

    def position(self, objective: Objective) -> int:
        """Find the scored objective that serves for one that is covered."""
        return next(i for i, other in enumerate(self.scored) if objective.shares_scores(other))

    def plug_in(self, objective: Objective) -> float:
        """Give a covered objective's plug-in risk, from parts that are known already."""
        return float(self.scored[self.position(objective)].parts.risk(objective.shift))
