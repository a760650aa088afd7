"""Says in plain words which candidate to use at a new site."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property, cmp_to_key

import numpy as np
import pandas as pd

from anchorstats.errors import counted, quoted
from anchorstats.validation.own_fits import A_SAMPLE, EVERY_ROW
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


def _provides(given: Collection[str], needs: Collection[str]) -> bool:
    """Say whether a site that has what is `given` has all that another candidate `needs`."""
    samples = {
        f"{A_SAMPLE}{one.removesuffix(EVERY_ROW)}" for one in given if one.endswith(EVERY_ROW)
    }
    return set(needs) <= {*given, *samples}


@dataclass(frozen=True)
class Verdict:
    """`needs` lists what each candidate needs at a new site, or is None where that is unknown."""

    table: pd.DataFrame
    scores: pd.DataFrame
    gaps: pd.DataFrame
    needs: Mapping[str, tuple[str, ...] | None]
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
        winners = self.changes.index[self.changes["upper"] < 0]
        return sorted(winners, key=cmp_to_key(self._compared))

    def _compared(self, first: str, second: str) -> int:
        """Means over different groups cannot be compared, so two meet where both have scores."""
        differences = (self.table[first] - self.table[second]).dropna()
        return int(np.sign(differences.sum()))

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
            f"{self.baseline!r}{self._where(best)}, which is more than chance explains, and it "
            "won in "
            f"{self.scores.loc[best, 'wins']} of {counted(change['shared'], 'group')}."
        ]
        return [*said, *self._about_needs(), *self._about_next_best()]

    def _where(self, name: str) -> str:
        """Say which groups a change rests on, if gaps set it apart from the printed means."""
        shared = self.changes.loc[name, "shared"]
        if (self.scores.loc[[self.baseline, name], "groups"] == shared).all():
            return ""
        return f" in the {counted(shared, 'group')} that both have"

    def _about_needs(self) -> list[str]:
        needs = self.needs[self.best]
        if needs:
            return [f"From the new site it needs {', and '.join(needs)}."]
        if needs is None or self.best == self.baseline:
            return []
        return ["From the new site it needs only the regressors."]

    def _about_next_best(self) -> list[str]:
        """Name each further winner that does without something which all the better ones need."""
        better: list[set[str]] = []
        said = []
        for name in self.winners:
            needs = self.needs[name]
            if needs is None or any(_provides(needs, other) for other in better):
                continue
            better.append(set(needs))
            if name != self.best:
                given = ", and ".join(needs) or "the regressors"
                gain = percent(self.changes.loc[name, "difference"])
                said.append(f"If you have only {given}, use {name!r}, which gained {gain}.")
        return said

    def _about_no_winner(self) -> list[str]:
        compared = self.changes.dropna(subset="upper")
        if compared.empty:
            return [f"No other candidate shares two groups with {self.baseline!r} to compare on."]
        said = [f"No candidate beats {self.baseline!r} beyond chance, so use {self.baseline!r}."]
        said += self._about_needs()
        closest = compared.iloc[0]
        if closest["difference"] < 0:
            said.append(
                f"The mean {self.loss} of {closest.name!r} was {percent(closest['difference'])} "
                f"lower{self._where(str(closest.name))}, but these groups cannot tell that from "
                "no gain."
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
            where = f"in {len(groups):,} of {len(self.table):,} groups"
            if len(names) == len(self.scores):
                said.append(f"No candidate has a score {where}.")
            elif len(groups) == len(self.table):
                said.append(f"There is no score for {quoted(names)} in any group.")
            else:
                said.append(
                    f"There is no score for {quoted(names)} {where}, so the means and the worst "
                    "losses are over different groups."
                )
            said.append(f"In group {str(groups[0])!r}: {reason.rstrip('.')}.")
        return said
