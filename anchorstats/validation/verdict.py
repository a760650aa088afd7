"""Says in plain words which candidate to use at a new site."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from anchorstats.errors import counted, quoted
from anchorstats.validation.scores import LEVEL, changes_of

# With fewer groups, a difference's interval covered under 90% in the coverage study.
ENOUGH_GROUPS = 20


def number(value: float) -> str:
    """Write a loss to four digits, without an exponent where that is as short."""
    return f"{value:,.0f}" if 1e3 <= abs(value) < 1e7 else f"{value:#.4g}"


def percent(share: float) -> str:
    """Write the size of a change, with the digits that it takes not to look like zero."""
    size = 100 * abs(share)
    return f"{size:,.0f}%" if size >= 10 else f"{size:.2g}%"


@dataclass(frozen=True)
class Verdict:
    """`needs` has what each candidate needs at a new site: "" for nothing, and None if unknown."""

    table: pd.DataFrame
    scores: pd.DataFrame
    gaps: pd.DataFrame
    needs: Mapping[str, str | None]
    loss: str

    @property
    def baseline(self) -> str:
        return self.table.columns[0]

    @cached_property
    def changes(self) -> pd.DataFrame:
        """The other candidates, from the one that lowers the loss most."""
        others = changes_of(self.table, self.scores).iloc[1:]
        return others.sort_values("difference", kind="stable")

    @cached_property
    def winners(self) -> list[str]:
        """The candidates that beat the baseline beyond chance, the best first."""
        winners = list(self.changes.index[self.changes["upper"] < 0])
        # Means over different groups cannot be compared, so the winners meet where all have scores.
        common = self.table[winners].dropna()
        if common.empty:
            return winners
        return list(common.mean().sort_values(kind="stable").index)

    @property
    def best(self) -> str:
        return self.winners[0] if self.winners else self.baseline

    def text(self, notes: list[str]) -> str:
        """Give the advice, and in a second paragraph what should temper trust in it."""
        cautions = [*self._about_few_groups(), *self._about_gaps(), *notes]
        paragraphs = [" ".join(sentences) for sentences in (self._advice(), cautions) if sentences]
        return "\n\n".join(paragraphs)

    def _advice(self) -> list[str]:
        said = self._about_winners() if self.winners else self._about_no_winner()
        losers = self.changes.index[self.changes["lower"] > 0]
        if len(losers):
            said.append(f"{quoted(losers)} did worse than {self.baseline!r}, beyond chance.")
        return [*said, *self._about_new_site()]

    def _about_winners(self) -> list[str]:
        best = self.best
        change = self.changes.loc[best]
        said = [
            f"Use {best!r}. Its mean {self.loss} was {percent(change['difference'])} below that of "
            f"{self.baseline!r}, which is more than chance explains, and it won in "
            f"{self.scores.loc[best, 'wins']} of {counted(change['shared'], 'group')}."
        ]
        if self.needs[best] == "":
            return [*said, "It needs nothing more from the new site than the regressors."]
        if self.needs[best] is not None:
            said.append(f"From the new site it needs {self.needs[best]}.")
        told = [self.needs[best]]
        for name in self.winners[1:]:
            needs = self.needs[name]
            if needs is None or needs in told:
                continue
            told.append(needs)
            gain = percent(self.changes.loc[name, "difference"])
            said.append(
                f"With {needs or 'the regressors alone'}, use {name!r}, which gained {gain}."
            )
            if not needs:
                break
        return said

    def _about_no_winner(self) -> list[str]:
        compared = self.changes.dropna(subset="upper")
        if compared.empty:
            return [f"No other candidate shares two groups with {self.baseline!r} to compare on."]
        said = [f"No candidate beats {self.baseline!r} beyond chance, so use {self.baseline!r}."]
        if self.needs[self.baseline]:
            said.append(f"From the new site it needs {self.needs[self.baseline]}.")
        closest = compared.iloc[0]
        if closest["difference"] < 0:
            said.append(
                f"The mean {self.loss} of {closest.name!r} was {percent(closest['difference'])} "
                "lower, but these groups cannot tell that from no gain."
            )
        return said

    def _about_new_site(self) -> list[str]:
        lower, upper = self.scores.loc[self.best, ["new_site_lower", "new_site_upper"]]
        if np.isnan(lower):
            return [
                f"There is no range for a new site's {self.loss}, which takes two groups or more, "
                "and none with a loss of zero."
            ]
        return [
            f"At a new site like these, expect the {self.loss} of {self.best!r} to lie between "
            f"{number(lower)} and {number(upper)} ({LEVEL:.0%} range)."
        ]

    def _about_few_groups(self) -> list[str]:
        shared = self.changes.dropna(subset="upper")["shared"]
        few = shared.index[shared < ENOUGH_GROUPS]
        if few.empty:
            return []
        whose = "" if len(few) == len(shared) else f" of {quoted(few)}"
        return [
            f"With under {ENOUGH_GROUPS} groups, the intervals{whose} may be too narrow: the fits "
            "share most of their rows, and a rare kind of site may be missing."
        ]

    def _about_gaps(self) -> list[str]:
        """Give the first reason for each set of groups in which some candidates have no score."""
        alike: dict[tuple[tuple[object, ...], str], list[str]] = {}
        for name, gaps in self.gaps.groupby("candidate", sort=False):
            key = (tuple(gaps["group"].tolist()), gaps["reason"].iloc[0])
            alike.setdefault(key, []).append(str(name))
        said = []
        for (groups, reason), names in alike.items():
            whose = "any candidate" if len(names) == len(self.scores) else quoted(names)
            said.append(
                f"There is no score for {whose} in {len(groups):,} of {len(self.table):,} groups. "
                f"In {groups[0]!r}: {reason.rstrip('.')}."
            )
        return said
