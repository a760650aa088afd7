"""Judges fits in each imputed table in turn, and combines their risks."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from anchorstats.errors import ImputationError
from anchorstats.estimates.remarks import warning_once
from anchorstats.estimates.risk import Risk
from anchorstats.estimates.rubin import Variances, combine_risks
from anchorstats.fitting.fit import Fit
from anchorstats.fitting.imputed.sameness import share_tables
from anchorstats.risk.absorbed_effects import differ_in_effects, different_effects
from anchorstats.risk.evaluation import EvaluationSet, choose_shifts
from anchorstats.risk.judging import JudgedOn, judge
from anchorstats.risk.losses import check_one_loss
from anchorstats.risk.on_rows import Risks, check_comparable


class Round(NamedTuple):
    """What is judged for one imputation: a fit of each model, on which rows, at which target.

    `lone` has the positions of the models that are not imputed, whose one fit is in every round.
    """

    fits: Sequence[Fit]
    rows: JudgedOn
    target: object = None
    lone: Sequence[int] = ()


def judge_rounds(rounds: Sequence[Round], **asked: Any) -> Risks:
    """Do `judge` for each round, with its other keywords, and combine what it finds."""
    with warning_once():
        found = [judge(one.fits, one.rows, target=one.target, **asked) for one in rounds]
    first = found[0]
    if len(found) == 1:
        return first

    values = []
    for model in range(len(first.values)):
        by_set = zip(*(risks.values[model] for risks in found), strict=True)
        values.append([_combined(risks, is_lone=model in rounds[0].lone) for risks in by_set])
    combined = replace(first, values=values, imputations=len(found))
    if not first.differences:
        return combined

    differences = []
    differences_df = []
    for position, (of_first, of_second) in enumerate(zip(*values, strict=True)):
        gaps, errors = zip(*(risks.differences[position] for risks in found), strict=True)
        complete_df = min(own[position].df for risks in found for own in risks.values)
        variances = Variances.of(gaps, errors, complete_df)
        differences.append((of_first.value - of_second.value, float(variances.se)))
        differences_df.append(float(variances.df))
    return replace(combined, differences=differences, differences_df=differences_df)


def _combined(risks: Sequence[Risk], is_lone: bool) -> Risk:
    """A fit to one table that every round judges on the same rows keeps its own interval."""
    if is_lone and np.ptp([risk.value for risk in risks]) == 0:
        return risks[0]
    return combine_risks(risks)


def judge_groups(
    groups: Sequence[Sequence[Round]], fits: Sequence[Fit], lam: float | None
) -> list[Risks]:
    """Judge each group on its own rows, but over the one set that suits all the models' `fits`."""
    if len(groups) > 1:
        check_comparable([fit.record for fit in fits], paired=False)
        check_one_loss([fit.record for fit in fits])
        if differ_in_effects(fits):
            raise different_effects([fit.record.schema for fit in fits])
    if len(groups) > 1 and lam is None and groups[0][0].target is None:
        shifts = choose_shifts(fits, EvaluationSet.of(fits[-1]), lam=None, target=None)
        if isinstance(shifts, float):
            lam = shifts
        else:
            groups = [[one._replace(target=shifts) for one in rounds] for rounds in groups]
    return [judge_rounds(rounds, lam=lam, with_mse=True) for rounds in groups]


def check_same_tables(rounds: Sequence[Round]) -> None:
    """Refuse to pair models' risks on their training rows, if those are not the same tables."""
    if len(rounds) == 1:
        return
    first, second = zip(*(one.fits for one in rounds), strict=True)
    if rounds[0].lone or not share_tables(first, second):
        raise ImputationError(
            "With `folds=`, both models must be fitted to the same imputed tables. Otherwise use "
            "held-out rows, with `on=`."
        )


def by_tables(models: Sequence[Sequence[Fit]]) -> list[list[int]]:
    """Group the positions of the models that can be judged on their common training rows.

    Those with one fit each are a group, and so are those of each set of imputed tables. Judging
    both kinds on the rows that they share would put the complete rows' bias into every risk.
    """
    groups: list[list[int]] = []
    for position, fits in enumerate(models):
        for group in groups:
            members = [models[member] for member in group]
            are_single = len(fits) == len(members[0]) == 1
            if are_single or all(share_tables(fits, member) for member in members):
                group.append(position)
                break
        else:
            groups.append([position])
    return groups
