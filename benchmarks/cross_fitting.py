"""The cross-fitted risk with many regressors: its coverage, and the size of `compare_risk`."""

import sys
import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from anchorstats import Target, compare_risk
from anchorstats.errors import AnchorStatsWarning, NoMinimiserError, ResamplingError
from benchmarks import designs
from benchmarks.coverage import build
from benchmarks.designs import Design, confounded
from benchmarks.tables import header, line

SHIFT = Target([1, -0.5], [2, 3])
PENALTIES: dict[str, dict[str, float]] = {
    "none": {},
    "ridge": {"alpha": 0.3},
    "lasso": {"alpha": 0.1, "l1_ratio": 1},
}
FIFTY = Design("50 regressors, 500 rows", confounded(50), 500)
CLUSTERS = replace(designs.CLUSTERS, title="20 regressors, 100 clusters", scm=confounded(20), n=500)
SERIES = replace(designs.SERIES, title="20 regressors, AR(1)", scm=confounded(20), n=500)
CELLS = [
    (Design("20 regressors, 500 rows", confounded(20), 500), "anchor", "none"),
    *((FIFTY, "anchor", penalty) for penalty in PENALTIES),
    (FIFTY, "one proxy", "none"),
    (FIFTY, "two proxies", "none"),
    (Design("50 regressors, 5,000 rows", confounded(50), 5000), "anchor", "none"),
    (CLUSTERS, "anchor", "none"),
    (CLUSTERS, "anchor", "ridge"),
    (SERIES, "anchor", "none"),
]


def true_risk(design: Design, params: Any, asked: Any, through: str) -> float:
    """Give vᵀQv + c² for a fitted predictor."""
    if asked == "target":
        return design.scm.risk(params, SHIFT, through=through)
    centred = params * (params.index != "Intercept")
    return design.scm.worst_case_risk(centred, asked, through=through) + params["Intercept"] ** 2


def study(design: Design, name: str, penalty: str, asked: Any, draws: int) -> np.ndarray:
    """Give the coverage, and the share of true differences from lambda = 0 that are rejected."""
    rows, through = [], "proxy" if name == "one proxy" else "anchor"
    target = SHIFT if name == "anchor" else design.scm.proxy_target(SHIFT)
    shift = {"target": target} if asked == "target" else {"lam": asked}
    for seed in range(draws):
        data = design.sampler(design.scm, design.n, np.random.default_rng(seed))
        model, options = build(name, design, data), design.options | PENALTIES[penalty]
        if "unit" in data:
            options["cov_kwds"] = {"groups": data["unit"]}
        fit = model.fit_regularized if PENALTIES[penalty] else model.fit
        try:
            res, base = fit(**shift, **options), fit(0, **options)
            found = compare_risk(res, base, **shift, folds=10)
        except (NoMinimiserError, ResamplingError):
            continue
        own, other = (true_risk(design, each.params, asked, through) for each in (res, base))
        (low, high), (least, most) = found.first.conf_int(), found.conf_int()
        rows.append([low <= own <= high, not least <= own - other <= most])
    return np.array([*np.mean(rows or [[np.nan] * 2], axis=0), 1 - len(rows) / draws])


def tables(draws: int) -> Iterator[str]:
    yield header("design", "observed", "penalty", "λ = 5", "λ = 40", "target")
    for design, name, penalty in CELLS:
        found = (100 * study(design, name, penalty, asked, draws) for asked in (5, 40, "target"))
        cells = [
            f"{covers:.1f} / {rejects:.1f}{f' (refused {refused:.0f}%)' * bool(refused)}"
            for covers, rejects, refused in found
        ]
        yield line([design.title, name, penalty, *cells])


if __name__ == "__main__":
    warnings.simplefilter("ignore", AnchorStatsWarning)
    for text in tables(int(sys.argv[1]) if sys.argv[1:] else 200):
        print(text, flush=True)
