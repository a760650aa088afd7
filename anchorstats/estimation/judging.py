"""The one way in to every risk that is not a fit's own: which rows, which shifts, which method."""

from collections.abc import Mapping, Sequence
from typing import Any

from anchorstats.errors import OptionError
from anchorstats.estimation.cross_fitting import cross_fitted_risks
from anchorstats.estimation.evaluation import EncodedSets, choose_shifts, evaluation_sets
from anchorstats.estimation.fit import Fit
from anchorstats.estimation.options import Shifts
from anchorstats.estimation.risk import Risks, estimate_risks


def judge(
    fits: Sequence[Fit],
    on: Any,
    cov_kwds: Mapping[str, Any] | None,
    folds: Any,
    rng: Any,
    *,
    sets: Sequence[Shifts] = (),
    lam: Any = None,
    target: Any = None,
    paired: bool = False,
) -> Risks:
    """Estimate the fits' risks over `sets`, or else over the one set that suits them all."""
    if folds is not None and on is not None and not isinstance(on, EncodedSets):
        raise OptionError(
            "Give `on=` or `folds=`, not both: each says which rows measure the risk."
        )
    if folds is None and not (isinstance(rng, int) and rng == 0):
        raise OptionError("`rng` deals the rows into `folds=`, and there are none.")
    rows = evaluation_sets(fits, on, cov_kwds, shifted=list(sets) != [None])
    sets = sets or [choose_shifts(fits, rows[-1], lam, target)]
    if folds is None:
        return estimate_risks(fits, rows, sets, paired)
    return cross_fitted_risks(fits, rows, sets, folds, rng, paired)
