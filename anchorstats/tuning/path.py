"""Fits along a grid of lambdas."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import pandas as pd

from anchorstats.core.shifts import Ball
from anchorstats.errors import GridWarning, OptionError, quoted, warn
from anchorstats.fitting.cautions import warn_about_clusters
from anchorstats.fitting.diagnostics import Proxies
from anchorstats.fitting.estimate import estimate
from anchorstats.fitting.fit import Ruler, fit_all, largest_lam
from anchorstats.fitting.request import Request
from anchorstats.fitting.study import Study
from anchorstats.inference.risk import risk_row

MOST_LINES = 6


@dataclass(frozen=True, eq=False, repr=False)
class Path:
    """The fits for a grid of lambdas.

    Attributes
    ----------
    coefficients : DataFrame
        A row for each lambda and term: `lam`, `term`, `coef`, `se`, `conf_low`, `conf_high`.
    risk : DataFrame
        A row for each lambda: `lam`, `training_mse`, `penalty`, and that fit's worst-case risk
        over its own set as `value`, `se`, `conf_low`, `conf_high`, `plug_in` and `doubtful`.
    largest_lam : float
        The lambda past which the objective has no minimiser, or infinity.
    alpha : float
        One less the intervals' level.
    """

    coefficients: pd.DataFrame
    risk: pd.DataFrame
    largest_lam: float
    alpha: float

    def __repr__(self) -> str:
        wide = self.coefficients.pivot(index="lam", columns="term", values="coef")
        wide = wide[self.coefficients["term"].unique()].rename_axis(columns=None)
        risks = self.risk.set_index("lam")[["training_mse", "value"]]
        table = pd.concat([wide, risks.rename(columns={"value": "worst_case_mse"})], axis=1)
        return table.to_string(float_format="{:.4g}".format)


def trace_path(study: Study, request: Request, lams: list[float], alpha: float) -> Path:
    """Fit each lambda that has a minimiser, as `request` says."""
    problem, schema = study.problem, study.design.schema
    ball = Ruler(problem, schema, request.reliability, request.debias).shift(0.0)
    assert isinstance(ball, Ball)
    limit = largest_lam(problem, ball)
    # If no lambda is left, fitting the first raises the error that explains why.
    kept = [lam for lam in lams if lam <= limit] or lams[:1]
    fits = fit_all(study, [replace(request, shifts=lam) for lam in kept])
    if len(kept) < len(lams):
        warn(
            f"The path stops at `lam` = {kept[-1]:g}: above {limit:g} the objective is not convex "
            "and has no minimiser. Estimates near that limit are unstable.",
            GridWarning,
        )
    coefficients, risks = [], []
    for lam, fit in zip(kept, fits, strict=True):
        found = estimate(fit, Proxies())
        numbers = found.coefficients
        columns = [schema.regressors.names, numbers.params, numbers.se(), *numbers.limits(alpha).T]
        coefficients += [(lam, *row) for row in zip(*columns, strict=True)]
        start = {"lam": lam, "training_mse": fit.training.plug_in, "penalty": found.penalty[0]}
        risks.append({**start, **risk_row(found.risk, alpha), "doubtful": found.risk.doubtful})
    warn_about_clusters(study.labels, found.n_groups)
    names = ["lam", "term", "coef", "se", "conf_low", "conf_high"]
    return Path(pd.DataFrame(coefficients, columns=names), pd.DataFrame(risks), limit, alpha)


def terms_to_plot(path: Path, terms: Sequence[str] | None) -> list[str]:
    """Check the chosen terms, or choose the slopes that move by the most standard errors."""
    groups = path.coefficients.groupby("term", sort=False)
    known = list(groups.groups)
    if terms is not None:
        chosen = [terms] if isinstance(terms, str) else list(terms)
        if unknown := [term for term in chosen if term not in known]:
            raise OptionError(f"The path has no term {quoted(unknown)}. It has {quoted(known)}.")
        return chosen
    moves = (groups["coef"].max() - groups["coef"].min()) / groups["se"].first()
    slopes = moves.drop(["Intercept", "(Intercept)", "const"], errors="ignore")
    most = (slopes if len(slopes) else moves).nlargest(MOST_LINES)
    return [term for term in moves.index if term in most]
