"""The risks of fitted predictors, on their own rows, on other rows, or through other proxies."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from anchorstats.covariance.base import Covariance
from anchorstats.errors import DataError, OptionError, quoted
from anchorstats.estimates.risk import Risk, corrected, is_estimate, with_note
from anchorstats.fitting.cautions import about_risk, warn_of
from anchorstats.fitting.fit import Fit
from anchorstats.fitting.options import Shifts
from anchorstats.fitting.record import FitRecord
from anchorstats.fitting.solution import (
    shift_set,
)
from anchorstats.guarantee.residuals import checked
from anchorstats.linear.inference.floor import floored, one_by_one
from anchorstats.linear.inference.risks import Inference, estimated_risk, infer
from anchorstats.linear.objective import Estimands, Objective
from anchorstats.linear.shifts import NO_SHIFT, Ball, Shift
from anchorstats.numerics.arrays import Floats
from anchorstats.risk.evaluation import EvaluationSet
from anchorstats.risk.placing import Placed, on_other_rows, place, residual_rows

NEEDS_HELD_OUT = (
    "`compare_risk` needs held-out rows in `on=`, or `folds=`. On the training rows each fit is "
    "favoured by its own set, and false differences are common."
)


@dataclass(frozen=True)
class Risks:
    """Each fit's risk over each set, as `on` measures it with `n` rows.

    `n_training` counts each fit's training rows among those. Paired fits have `differences`, each
    with its standard error, and risks that are cross-fitted have `folds`.
    """

    values: list[list[Risk]]
    sets: Sequence[Shifts]
    on: EvaluationSet
    n: int
    n_training: list[int]
    are_common_rows: bool
    differences: list[tuple[float, float]]
    folds: int = 0
    # Whether the rows count equally, although some fit was weighted.
    ignores_weights: bool = False
    # The number of imputations that the risks are combined over, if any. Each difference then has
    # its own degrees of freedom.
    imputations: int = 0
    differences_df: Sequence[float] = ()


def estimate_risks(
    fits: Sequence[Fit], on: Sequence[EvaluationSet], sets: Sequence[Shifts], paired: bool = False
) -> Risks:
    """Estimate every fit's risk over every set. Two `paired` fits also get their difference."""
    check_comparable([fit.record for fit in fits], paired)
    shifted = any(shifts is not None for shifts in sets)
    placed = [place(fit, rows, shifted) for fit, rows in zip(fits, on, strict=True)]
    if paired and any(own.n_training for own in placed):
        raise DataError(f"Some rows in `on=` are training rows. {NEEDS_HELD_OUT}")

    # Each of these has a list for each fit, with an entry for each set.
    working_sets = []
    terms = []
    for own, rows in zip(placed, on, strict=True):
        working_sets.append([_shift(own, rows, shifts) for shifts in sets])
        terms.append([_terms(own, shift) for shift in working_sets[-1]])
    if paired:
        # One pass scores both fits, so that their sampling errors can cancel.
        joint = _infer(placed[1], [*terms[0], *terms[1]])
        inferences = [joint, joint]
    else:
        inferences = list(map(_infer, placed, terms))
    values = [
        [_risk(inference, own, shift) for shift in own_sets]
        for own, inference, own_sets in zip(placed, inferences, working_sets, strict=True)
    ]
    warn_of(*(about_risk(risk) for risks in values for risk in risks))

    differences = []
    if paired:
        for position in range(len(sets)):
            negated = {objective: -weight for objective, weight in terms[1][position].items()}
            se = joint.standard_error(terms[0][position] | negated)
            differences.append((values[0][position].value - values[1][position].value, se))
    n = placed[-1].n
    has_more_rows = [
        rows.positions is not None and fit.record.nobs > n
        for fit, rows in zip(fits, on, strict=True)
    ]
    return Risks(
        values=values,
        sets=sets,
        on=on[-1],
        n=n,
        n_training=[own.n_training for own in placed],
        are_common_rows=any(has_more_rows),
        differences=differences,
    )


def risk_of_residuals(
    residuals: Floats, on: EvaluationSet, covariance: Covariance, shifts: Shifts
) -> Risk:
    """Estimate the risk of a predictor that was fitted elsewhere, from its errors on these rows."""
    rows = replace(on.design.rows, outcome=residuals)
    rows = residual_rows(np.zeros(rows.regressors.shape[1]), shifts is not None, rows)
    known = np.zeros(sum(len(factor.levels) for factor in on.design.schema.absorb))
    own = on_other_rows(rows, known, on, covariance, shifts is not None)
    shift = _shift(own, on, shifts)
    risk = _risk(_infer(own, [_terms(own, shift)]), own, shift)
    warn_of(about_risk(risk))
    return risk


def _risk(inference: Inference, own: Placed, shift: Shift) -> Risk:
    """Estimate one risk, floor it if it is a worst case, and add its notes."""
    if own.errors is None:
        risk = estimated_risk(inference, Objective(own.problem, shift, own.predictor))
    else:

        def risk_over(ball: Ball) -> Risk:
            return _sum_of_risks(inference, _terms(own, ball))

        assert isinstance(shift, Ball)
        curve = one_by_one(risk_over)
        risk = floored(risk_over(shift), risk_over(NO_SHIFT), shift, curve, has_offset=True)
    if own.n == 1:
        # One row says nothing of the sampling error.
        return with_note(replace(risk, se=np.inf, nested=None), own.note)
    return with_note(checked(risk, own.to_check, shift), own.note)


def check_comparable(records: Sequence[FitRecord], paired: bool) -> None:
    outcomes = [record.schema.outcome for record in records]
    names = {outcome.names[0] for outcome in outcomes if outcome.named}
    if len(names) > 1:
        raise OptionError(
            f"The fits have different outcomes, {quoted(sorted(names))}, so their risks cannot be "
            "compared."
        )
    covariances = [record.options.covariance for record in records]
    if (
        paired
        and len({(covariance, covariance.row_keys.columns) for covariance in covariances}) > 1
    ):
        raise OptionError("Fit both models with the same `cov_type` and `cov_kwds`.")


def _shift(own: Placed, on: EvaluationSet, shifts: Shifts) -> Shift:
    debias = on.debias and "debias" in on.variant.takes
    return shift_set(shifts, own.problem, on.design.schema, on.reliability, debias)


def _terms(own: Placed, shift: Shift) -> dict[Objective, float]:
    """Write a risk as a weighted sum of objectives, which is nearly always a single one.

    With fitted effects on other rows, it is what the shifts add within levels, plus the MSE of the
    errors that keep those effects.
    """
    terms = {Objective(own.problem, shift, own.predictor): 1.0}
    if own.errors is not None:
        terms[Objective(own.problem, NO_SHIFT, own.predictor)] = -1.0
        assert isinstance(shift, Ball)
        terms[Objective(own.errors, replace(shift, moves_spread=False), own.zero)] = 1.0
    return terms


def _infer(own: Placed, risks: Sequence[Mapping[Objective, float]]) -> Inference:
    """Give the sampling error of some risks, from the fit's own pass if that covers them."""
    solution = own.solution
    objectives = [objective for terms in risks for objective in terms]
    # The floor of a worst case is the plain MSE.
    objectives += [o.over(NO_SHIFT) for o in objectives if isinstance(o.shift, Ball)]
    if solution is not None and all(map(solution.inference.estimator.estimands.covers, objectives)):
        return solution.inference
    fitted = None if solution is None else solution.objective
    (inference,) = infer(own.covariance, [Estimands(fitted, objectives)])
    if solution is None:
        warn_of(own.covariance.warnings(inference.error.dependence))
    return inference


def _sum_of_risks(inference: Inference, terms: Mapping[Objective, float]) -> Risk:
    risks = list(map(inference.risk, terms))
    if len(risks) == 1:
        return risks[0]
    plug_in, value = np.dot([*terms.values()], [(risk.plug_in, risk.value) for risk in risks])
    total = corrected(plug_in, value, inference.standard_error(terms))
    doubtful = any(risk.doubtful for risk in risks) or not is_estimate(total)
    return replace(total, doubtful=doubtful, df=min(risk.df for risk in risks))
