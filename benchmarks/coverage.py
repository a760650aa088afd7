"""How often the 95% intervals cover the truth: `make coverage`.

Name parts of designs' titles as arguments to run only those. Every draw is seeded.
"""

import os
import sys
import warnings
from collections import defaultdict
from collections.abc import Iterator, Sequence
from multiprocessing import get_context
from typing import Any

import numpy as np
import pandas as pd

import anchorstats
from anchorstats import Target, compare_risk
from anchorstats.errors import AnchorStatsWarning, NoMinimiserError, ResamplingError
from benchmarks import designs
from benchmarks.designs import DESIGNS, Design
from benchmarks.tables import header, line, percent

DRAWS, RESAMPLING_DRAWS = 2000, 500
SETS = (0, 5, 40, "target")
MODELS = {
    "anchor": (anchorstats.AnchorRegression, "a"),
    "one proxy": (anchorstats.ProxyAnchorRegression, "w"),
    "two proxies": (anchorstats.CrossProxyAnchorRegression, "wz"),
}


def build(name: str, design: Design, data: pd.DataFrame) -> Any:
    model, roles = MODELS[name]
    exog, anchors = data.filter(regex="^x"), [data.filter(regex=f"^{role}") for role in roles]
    if design.sampler is designs.panel:
        return model(data["y"], exog, *anchors, absorb=data["unit"])
    if design.sampler is designs.many_levels:
        anchors = [data["level"].astype("category")]
    return model(data["y"], exog.assign(Intercept=1.0), *anchors)


def cells(design: Design, sets: Sequence[Any]) -> Iterator[tuple[str, Any]]:
    """Yield the models and sets that a design can have."""
    for name in ["anchor"] if design.sampler is designs.many_levels else MODELS:
        for asked in sets:
            if asked == "target":
                wanted = design.sampler not in (designs.panel, designs.many_levels)
            else:
                wanted = not design.target_rows and (asked == 5 or not design.resamples)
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


def study(
    design: Design, draws: int, sets: Sequence[Any] = SETS, peers: bool = False
) -> pd.DataFrame:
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
    names = ["slopes", "intercept", "risk", "warned", "refused", "k-class", "transformed"]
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


def report(position: int) -> tuple[list[str], list[str]]:
    """Run one design. Give its rows for the main table and for the peers'."""
    design = DESIGNS[position]
    peers = design.title in ("paper", "confounded", "heteroskedastic t5")
    table = study(design, RESAMPLING_DRAWS if design.resamples else DRAWS, peers=peers)

    def cell(name: str, asked: Any) -> str:
        if (name, asked) not in table.index:
            return ""
        row = table.loc[(name, asked), :]
        flags = [f"{flag} {row[flag]:.0%}" for flag in ("warned", "refused") if row[flag] >= 0.01]
        shares = " / ".join(percent(row[part]) for part in ("slopes", "intercept", "risk"))
        return shares + (f" ({', '.join(flags)})" if flags else "")

    names = dict.fromkeys(name for name, _ in table.index)
    ours = [[design.title, name, *(cell(name, asked) for asked in SETS)] for name in names]
    theirs = [
        [
            design.title,
            str(lam),
            *map(percent, table.loc[("anchor", lam), ["slopes", "k-class", "transformed"]]),
        ]
        for lam in (5, 40) * peers
    ]
    return [line(row) for row in ours], [line(row) for row in theirs]


def main() -> None:
    def wanted(title: str) -> bool:
        return any(part in title for part in sys.argv[1:] or [""])

    os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"
    print(header("design", "observed", "λ = 0", "λ = 5", "λ = 40", "target"))
    beside = []
    with get_context("spawn").Pool() as pool:
        tests = pool.apply_async(sizes, [DRAWS]) if wanted("size") else None
        for ours, theirs in pool.imap(
            report, [i for i, d in enumerate(DESIGNS) if wanted(d.title)]
        ):
            print(*ours, sep="\n", flush=True)
            beside += theirs
        print(header("design", "λ", "anchorstats", "k-class", "transformed OLS"), *beside, sep="\n")
        if tests:
            print(header("test", "rejections at 5%"))
            print(*(line([name, f"{100 * x:.1f}"]) for name, x in tests.get().items()), sep="\n")


if __name__ == "__main__":
    main()
