"""How often the 95% intervals cover the truth: `make coverage`.

It writes the grid to docs/evidence/coverage.csv, and prints two tables. Give patterns for designs'
titles as arguments to run and replace only those. Every draw is seeded.
"""

import os
import re
import sys
import warnings
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import product
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import anchorstats
from anchorstats import Target, compare_risk
from anchorstats.errors import AnchorStatsWarning, NoMinimiserError, ResamplingError
from benchmarks import designs
from benchmarks.designs import DESIGNS, Design
from benchmarks.tables import header, line, percent

GRID = Path(__file__).parent.parent / "docs/evidence/coverage.csv"
SHARES = ["slopes", "intercept", "risk", "warned", "refused"]
MODELS = {
    "anchor": (anchorstats.AnchorRegression, "a"),
    "one proxy": (anchorstats.ProxyAnchorRegression, "w"),
    "two proxies": (anchorstats.CrossProxyAnchorRegression, "wz"),
}


def build(name: str, design: Design, data: pd.DataFrame) -> Any:
    model, roles = MODELS[name]
    exog, anchors = data.filter(regex="^x"), [data.filter(regex=f"^{role}") for role in roles]
    if design.absorb:
        return model(data["y"], exog, *anchors, absorb=data[list(design.absorb)])
    if design.by_site:
        anchors = [data["unit"].astype("category")]
    return model(data["y"], exog.assign(Intercept=1.0), *anchors)


def cells(design: Design, sets: Sequence[Any]) -> Iterator[tuple[str, Any]]:
    """Yield the models and sets that a design can have."""
    for name in ["anchor"] if design.by_site else MODELS:
        for asked in sets:
            if asked == "target":
                wanted = not design.absorb and not design.by_site
            else:
                wanted = not design.target_rows
            if wanted:
                yield name, asked


def covers(design: Design, model: Any, name: str, asked: Any, data: Any, rng: Any) -> list[float]:
    """Fit once. Give the share of slopes covered, and whether the intercept and the risk are."""
    scm, through = design.scm, "proxy" if name == "one proxy" else "anchor"
    q, options = data.filter(regex="^a").shape[1], dict(design.options)
    shift = Target(np.linspace(1, -0.5, q), np.linspace(2, 3, q))
    if "cov_kwds" in options:
        given = {"groups": data.get("unit"), "rng": rng}
        options["cov_kwds"] = {key: given.get(key, x) for key, x in options["cov_kwds"].items()}
        options["cov_kwds"].update({"rng": rng} if options["cov_type"] == "bootstrap" else {})
    if asked == "target":
        target = shift if name == "anchor" else scm.proxy_target(shift)
        if design.target_rows:
            target = scm.sample(design.target_rows, shift=shift, rng=rng)
        res, truth = (
            model.fit(target=target, **options),
            scm.coefficients(shift=shift, through=through),
        )
    else:
        res, truth = model.fit(asked, **options), scm.coefficients(asked, through=through)
    on = build(name, design, scm.sample(design.n, rng=rng)) if design.held_out else None
    low, high = res.worst_case_risk(on=on).conf_int()
    params = res.params if design.held_out else truth
    if asked == "target":
        risk = scm.risk(params, shift, through=through)
    else:
        risk = scm.worst_case_risk(params, asked, through=through)
    limits = res.conf_int()
    values = truth[limits.index].to_numpy()
    inside = (limits.to_numpy()[:, 0] <= values) & (values <= limits.to_numpy()[:, 1])
    slopes = limits.index != "Intercept"
    return [inside[slopes].mean(), np.append(inside[~slopes], np.nan)[0], low <= risk <= high]


def peers_cover(design: Design, lam: float, data: pd.DataFrame) -> list[float]:
    """Give the share of slopes that the k-class errors and OLS on transformed data cover."""
    from linearmodels.iv import IVLIML
    from statsmodels.api import OLS

    X, anchors = data.filter(regex="^x"), data.filter(regex="^a")
    ones = pd.DataFrame({"Intercept": 1.0}, data.index)
    k_class = IVLIML(data["y"], ones, X, anchors, kappa=lam / (1 + lam)).fit(cov_type="robust")
    D, A = data[["y", *X]].to_numpy(), (anchors - anchors.mean()).to_numpy()
    D = D + (np.sqrt(1 + lam) - 1) * A @ np.linalg.lstsq(A, D, rcond=None)[0]
    ols = OLS(D[:, 0], np.column_stack([ones, D[:, 1:]])).fit(cov_type="HC1")
    truth = design.scm.coefficients(lam).to_numpy()[1:]
    errors = [k_class.std_errors.to_numpy()[1:], ols.bse[1:]]
    return [np.mean(np.abs(ols.params[1:] - truth) <= 1.959964 * se) for se in errors]


def study(design: Design, draws: int, sets: Sequence[Any], peers: bool = False) -> pd.DataFrame:
    """Give each cell's coverage, and the shares of draws that warned and that had no answer."""
    found = defaultdict(list)
    for seed in range(draws):
        rng = np.random.default_rng(seed)
        data, models = design.sampler(design.scm, design.n, rng), {}
        for name, asked in cells(design, sets):
            model = models[name] = models.get(name) or build(name, design, data)
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", AnchorStatsWarning)
                try:
                    row = [*covers(design, model, name, asked, data, rng), bool(caught), 0]
                except (NoMinimiserError, ResamplingError):
                    row = [np.nan, np.nan, np.nan, np.nan, 1]
            others = [np.nan, np.nan]
            if peers and name == "anchor" and asked in (5, 40):
                others = peers_cover(design, asked, data)
            found[name, asked].append(row + others)
    names = [*SHARES, "k-class", "transformed"]
    return pd.DataFrame(
        {key: pd.DataFrame(rows, columns=names, dtype=float).mean() for key, rows in found.items()}
    ).T


def sizes(draws: int) -> dict[str, float]:
    """Give the share of true nulls that each test rejects at 5%."""
    rejected = defaultdict(list)
    null, scm = designs.confounded(direct=0), designs.confounded()
    for seed in range(draws):
        rng = np.random.default_rng(seed)
        data = designs.clustered(null, 1000, rng)
        for name, rows, options in [
            ("independent rows", null.sample(1000, noise="t5", rng=rng), {}),
            ("200 clusters", data, designs.covariance("cluster", groups=data["unit"])),
        ]:
            test = build("one proxy", designs.CONFOUNDED, rows).fit(0, **options).invariance_test()
            rejected[f"`invariance_test`, {name}"].append(test.pvalue < 0.05)
        # The null here is the true difference, since two fits never have exactly equal risks.
        train, new = scm.sample(1000, rng=rng), scm.sample(1000, rng=rng)
        for name in ("anchor", "two proxies"):
            model, judge = (build(name, designs.CONFOUNDED, rows) for rows in (train, new))
            a, b = model.fit(5), model.fit(0)
            low, high = compare_risk(a, b, on=judge).conf_int()
            truth = scm.worst_case_risk(a.params, 5) - scm.worst_case_risk(b.params, 5)
            rejected[f"`compare_risk`, {name}"].append(not low <= truth <= high)
    return {name: float(np.mean(values)) for name, values in rejected.items()}


def variance_test_sizes(draws: int) -> dict[str, float]:
    """Give the share of true nulls that `variance_test` rejects at 5%, with 1,000 rows."""
    rejected = defaultdict(list)
    scm = designs.confounded()
    for seed, noise, is_clustered in product(range(draws), ("normal", "t5"), (False, True)):
        rng = np.random.default_rng(seed)
        data, options = scm.sample(1000, noise=noise, rng=rng), {}
        if is_clustered:
            unit = np.arange(1000) // 5
            data += scm.sample(200, noise=noise, rng=rng).to_numpy()[unit]
            options = designs.covariance("cluster", groups=unit)
        # The noise must not grow with the anchors, so only the outcome's own is kept.
        errors = data["y"] - data["x1"] - data["a1"] - 2 * data["a2"]
        exog = data[["x1"]].assign(Intercept=1.0)
        anchors = {"2 numbers": data[["a1", "a2"]]}
        for count in (10, 50):
            anchors[f"{count} levels"] = pd.Series(rng.integers(count, size=1000), dtype="category")
        rows = "200 clusters" if is_clustered else "independent rows"
        for name, values in anchors.items():
            effect = data["a2"] if name == "2 numbers" else values.cat.codes % 3
            model = anchorstats.AnchorRegression(data["x1"] + effect + errors, exog, values)
            test = model.fit(0, **options).variance_test()
            rejected[f"`variance_test`, {name}, {noise}, {rows}"].append(test.pvalue < 0.05)
    return {name: float(np.mean(values)) for name, values in rejected.items()}


def report(position: int) -> tuple[pd.DataFrame, list[str]]:
    """Run one design. Give its rows of the grid, in percent, and of the peers' table."""
    design = DESIGNS[position]
    peers = design.title in ("paper", "confounded", "heteroskedastic t5")
    table = study(design, design.draws, design.sets, peers)
    compared = ["slopes", "k-class", "transformed"]
    theirs = [
        line([design.title, str(lam), *map(percent, table.loc[("anchor", lam), compared])])
        for lam in (5, 40) * peers
    ]
    rows = (100 * table[SHARES]).rename_axis(["observed", "set"]).reset_index()
    rows.insert(0, "design", design.title)
    return rows.assign(draws=design.draws), theirs


def store(rows: pd.DataFrame) -> None:
    """Replace one design's rows in the grid, which follows the order of `DESIGNS`."""
    stored = dict(iter(pd.read_csv(GRID).groupby("design"))) | {rows["design"][0]: rows}
    grid = pd.concat(stored[design.title] for design in DESIGNS if design.title in stored)
    grid.to_csv(GRID, index=False, float_format="%.1f")


def main() -> None:
    def wanted(title: str) -> bool:
        return any(re.search(pattern, title) for pattern in sys.argv[1:] or [""])

    os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"
    print(header("design", "λ", "anchorstats", "k-class", "transformed OLS"))
    with get_context("spawn").Pool() as pool:
        studies = [sizes, variance_test_sizes] if wanted("size") else []
        tests = [pool.apply_async(study, [2000]) for study in studies]
        chosen = [i for i, design in enumerate(DESIGNS) if wanted(design.title)]
        for rows, theirs in pool.imap_unordered(report, chosen):
            store(rows)
            print(*(f"{row}\n" for row in theirs), sep="", end="", flush=True)
        if tests:
            print(header("test", "rejections at 5%"))
        for test in tests:
            print(*(line([name, f"{100 * x:.1f}"]) for name, x in test.get().items()), sep="\n")


if __name__ == "__main__":
    main()
