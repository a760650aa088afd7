"""How often the 95% intervals cover for binary, count and cost outcomes: `make coverage`.

It writes docs/evidence/glm_coverage.csv and prints it as a table. Every draw is seeded.
"""

import argparse
import re
import warnings
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from anchorstats import AnchorResults
from anchorstats.errors import AnchorStatsError, AnchorStatsWarning
from benchmarks.coverage import MODELS
from benchmarks.glm_designs import DESIGNS, Design
from benchmarks.tables import header, line, percent

GRID = Path(__file__).parent.parent / "docs/evidence/glm_coverage.csv"
ROWS = 1000
# The estimator has no closed form, so a fit to so many rows stands for its population value. Its
# error is a twentieth of a draw's, which takes under 0.1 points from a coverage.
POPULATION_ROWS = 400_000
DRAWS_SEED = 0
POPULATION_SEED = 1
SETS = (5, "target")
# The goal for a risk's interval. That for the coefficients is in `tables.percent`.
LEAST_RISK_COVERAGE = 0.92


class Cell(NamedTuple):
    """What is observed of the anchor, and the λ or "target" that is asked for."""

    observed: str
    asked: float | str


class Population(NamedTuple):
    """What a cell's coefficients and risk tend to, and the true deviance of those coefficients."""

    params: pd.Series
    risk: float
    true_risk: float


def cells_of(design: Design) -> list[Cell]:
    observed = ["anchor"] if design.by_site else ["anchor", "two proxies"]
    return [Cell(name, asked) for name in observed for asked in SETS]


def fit(design: Design, cell: Cell, data: pd.DataFrame) -> AnchorResults:
    model_class, roles = MODELS[cell.observed]
    exog = data.filter(regex="^x")
    exog.insert(0, "Intercept", 1.0)
    anchors = [data["site"]] if design.by_site else [data.filter(regex=f"^{r}") for r in roles]
    model = model_class(data["y"], exog, *anchors, family=design.family)
    if cell.asked == "target":
        return model.fit(target=design.target(cell.observed))
    return model.fit(cell.asked)


def population_of(design: Design, cell: Cell, data: pd.DataFrame) -> Population:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AnchorStatsWarning)
        res = fit(design, cell, data)
        risk = res.worst_case_risk().value
    return Population(res.params, risk, design.true_risk(res.params, cell.asked))


def one_draw(design: Design, cell: Cell, data: pd.DataFrame, truth: Population) -> dict[str, float]:
    """Fit once, and say which intervals hold their population values."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", AnchorStatsWarning)
        try:
            res = fit(design, cell, data)
            low, high = res.worst_case_risk().conf_int()
        except AnchorStatsError:
            return {"refused": 1.0}
    limits = res.conf_int()
    is_inside = truth.params.between(limits.iloc[:, 0], limits.iloc[:, 1])
    return {
        "slopes": is_inside.drop("Intercept").mean(),
        "intercept": is_inside["Intercept"],
        "risk": low <= truth.risk <= high,
        "true_risk": low <= truth.true_risk <= high,
        "warned": len(caught) > 0,
        "refused": 0.0,
    }


def study(
    design: Design,
    cells: list[Cell],
    draws: int,
    seed: int = DRAWS_SEED,
    population_rows: int = POPULATION_ROWS,
) -> pd.DataFrame:
    """Give a row for each cell, with its shares of the draws and its population values."""
    large = design.sample(population_rows, np.random.default_rng(POPULATION_SEED))
    populations = {cell: population_of(design, cell, large) for cell in cells}
    found = defaultdict(list)
    all_rows = design.sample(draws * ROWS, np.random.default_rng(seed))
    for start in range(0, len(all_rows), ROWS):
        data = all_rows.iloc[start : start + ROWS]
        for cell in cells:
            found[cell].append(one_draw(design, cell, data, populations[cell]))
    rows = [
        {
            "design": design.title,
            "observed": cell.observed,
            "set": cell.asked,
            "draws": draws,
            **pd.DataFrame(found[cell], dtype=float).mean(),
            "population_risk": populations[cell].risk,
            "true_deviance": populations[cell].true_risk,
        }
        for cell in cells
    ]
    return pd.DataFrame(rows)


def table(grid: pd.DataFrame) -> Iterator[str]:
    """Yield a line for each design and model, with the sets side by side."""
    yield header("design", "observed", "λ = 5", "gap", "target", "gap")
    for (title, observed), cells in grid.groupby(["design", "observed"], sort=False):
        texts = [title, observed]
        for cell in cells.itertuples():
            risk = f"{100 * cell.risk:.1f}"
            if cell.risk < LEAST_RISK_COVERAGE:
                risk = f"**{risk}**"
            texts.append(f"{percent(cell.slopes)} / {percent(cell.intercept)} / {risk}")
            texts.append(f"{cell.population_risk / cell.true_deviance - 1:+.1%}")
        yield line(texts)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=500)
    parser.add_argument("--seed", type=int, default=DRAWS_SEED)
    parser.add_argument("--only", default="", help="run and replace the designs of this pattern")
    arguments = parser.parse_args()
    by_title = {}
    if GRID.exists():
        by_title = dict(iter(pd.read_csv(GRID).groupby("design")))
    for design in DESIGNS:
        if re.search(arguments.only, design.title):
            by_title[design.title] = study(
                design, cells_of(design), arguments.draws, arguments.seed
            )
            done = [by_title[each.title] for each in DESIGNS if each.title in by_title]
            pd.concat(done).to_csv(GRID, index=False, float_format="%.5g")
    print("\n".join(table(pd.read_csv(GRID))))


if __name__ == "__main__":
    main()
