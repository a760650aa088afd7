"""How often `validate`'s 95% intervals and ranges cover, with few sites and many: `make coverage`.

Every draw is seeded.
"""

import argparse
import warnings

import numpy as np
import pandas as pd

from anchorstats import ProxyAnchorRegression
from anchorstats.errors import AnchorStatsWarning
from benchmarks.tables import header, line, percent

SITES = (5, 10, 40)
ROWS = 100
LABELS = 25
# Each study's range is tried on so many new sites.
NEW_SITES = 2


def draw_sites(count: int, rng: np.random.Generator) -> pd.DataFrame:
    """Sites differ in the anchor's mean, in their level, in one slope and in their noise."""
    site = np.repeat(np.arange(count), ROWS)
    shift, level, slope, log_noise = rng.standard_normal((4, count))[:, site]
    anchor, hidden, x2, *noise = rng.standard_normal((6, len(site)))
    anchor += shift
    x1 = anchor + hidden + noise[0]
    y = x1 + (0.2 * slope - 1) * x2 + anchor + hidden + 0.5 * level
    y += np.exp(0.15 * log_noise) * noise[1]
    return pd.DataFrame({"y": y, "x1": x1, "x2": x2, "w": anchor + noise[2] / 2, "site": site})


def new_site_losses(data: pd.DataFrame, new: pd.DataFrame) -> pd.DataFrame:
    """Fit each default candidate to all the training sites, and use it as a user would."""
    model = ProxyAnchorRegression.from_formula("y ~ x1 + x2 | w", data)
    fits = {"OLS": model.fit(0), "lambda = 1": model.fit(1), "lambda = 5": model.fit(5)}
    wider = ProxyAnchorRegression.from_formula("y ~ x1 + x2 + w | w", data)
    fits["proxies as regressors"] = wider.fit(0)
    taught = fits["OLS"].adapt(groups="site")
    losses = []
    for _, site in new.groupby("site"):
        fits["targeted"] = model.fit(target=site)
        errors = {name: site["y"] - fit.predict(site) for name, fit in fits.items()}
        rest = site[LABELS:]
        errors["adapted"] = rest["y"] - taught.adapt(site[:LABELS]).predict(rest)
        losses.append({name: np.mean(error**2) for name, error in errors.items()})
    return pd.DataFrame(losses)


def coverages(count: int, studies: int) -> pd.DataFrame:
    """Give each candidate's coverage of the true difference, and of a new site's loss."""
    rng = np.random.default_rng(count)
    scores = []
    for _ in range(studies):
        data = draw_sites(count, rng)
        found = ProxyAnchorRegression.from_formula("y ~ x1 + x2 | w", data).validate("site").scores
        losses = new_site_losses(data, draw_sites(NEW_SITES, rng))
        is_within = losses.ge(found["new_site_lower"]) & losses.le(found["new_site_upper"])
        scores.append(found.assign(in_range=is_within.mean()))
    every = pd.concat(scores).reset_index()
    # Each study's difference is unbiased for that at a new site, so their mean stands for it.
    truth = every.groupby("candidate")["difference"].transform("mean")
    every["in_interval"] = truth.between(every["lower"], every["upper"])
    return every.groupby("candidate", sort=False)[["in_interval", "in_range"]].mean()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--studies", type=int, default=200)
    studies = parser.parse_args().studies
    warnings.simplefilter("ignore", AnchorStatsWarning)
    found = {count: coverages(count, studies) for count in SITES}
    # The baseline has no difference from itself.
    for column, title, first in (("in_interval", "difference", 1), ("in_range", "new site", 0)):
        print(header(title, *(f"{count} sites" for count in SITES)))
        table = pd.DataFrame({count: found[count][column] for count in SITES})
        for name, shares in table[first:].iterrows():
            print(line([str(name), *map(percent, shares)]))


if __name__ == "__main__":
    main()
