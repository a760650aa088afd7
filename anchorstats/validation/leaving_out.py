"""Leaves out each group in turn, and scores every candidate there."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from anchorstats.checks import check_rng
from anchorstats.data.design import Design
from anchorstats.data.row_keys import number_groups
from anchorstats.errors import (
    AnchorStatsError,
    DataError,
    OptionError,
    counted,
    quoted,
    warn,
    withholding_warnings,
)
from anchorstats.fitting.column_checks import check_roles
from anchorstats.fitting.options import Variant
from anchorstats.fitting.penalised import check_penalised
from anchorstats.numerics.arrays import Floats
from anchorstats.progress import progress
from anchorstats.validation.candidates import Candidate, default_candidates, parse_candidates
from anchorstats.validation.losses import BINARY_SCORES, binary_scores, is_binary, mean_loss
from anchorstats.validation.other_models import OtherModel
from anchorstats.validation.own_fits import OwnFit
from anchorstats.validation.relearning import Relearner, relearner_of
from anchorstats.validation.result import Validation
from anchorstats.validation.scores import scores_of
from anchorstats.validation.sites import Proxies, Site, Sites
from anchorstats.validation.verdict import Verdict

# Teaching a prior leaves out every pair of groups, so the work grows as their square.
MOST_GROUPS = 2000
SEEDS = 2**63


@dataclass
class _Findings:
    """The losses and binary scores by group and candidate, and each gap's place and reason."""

    losses: Floats
    binary: Floats
    rows: list[int] = field(default_factory=list)
    gaps: list[tuple[int, str, str]] = field(default_factory=list)


def validate(
    design: Design,
    variant: Variant,
    *,
    groups: object,
    candidates: object,
    rng: object,
    relearner: Relearner | None = None,
) -> Validation:
    """Compare the candidates. R, which encodes its own terms, brings the `relearner`."""
    design.local("`validate`")
    generator = check_rng(rng)
    n_given = len(design.rows)
    design, row_keys, levels = number_groups(design, groups)
    index = pd.Index(levels, name=row_keys.names[0], tupleize_cols=False)
    _check_count(index)
    sites = Sites(design, variant, row_keys.keys[0], relearner or relearner_of(design))
    if candidates is None:
        candidates = default_candidates(design)
    parsed = parse_candidates(candidates, design, variant)
    _check_model(sites, parsed)

    # Every refit would give the same warnings, so each kind is given once.
    with withholding_warnings() as warnings:
        found = _leave_each_out(sites, parsed, seeds=generator.integers(SEEDS, size=sites.count))
    for warning in {type(warning): warning for warning in warnings}.values():
        warn(str(warning), type(warning), **warning.fields)

    notes = _about_rows(design, index, n_given, n_scored=sum(found.rows))
    for name, candidate in parsed.items():
        if isinstance(candidate, OtherModel) and candidate.caveat:
            notes.append(f"{name!r} {candidate.caveat}.")
    return _result(found, index, parsed, design, notes)


def _check_count(index: pd.Index) -> None:
    if len(index) > MOST_GROUPS:
        raise OptionError(
            f"`validate` takes up to {MOST_GROUPS:,} groups, and {index.name!r} has "
            f"{len(index):,}. Merge them into larger ones that differ as a new site would, such as "
            "regions for towns, or years for days."
        )


def _check_model(sites: Sites, candidates: Mapping[str, Candidate]) -> None:
    """Refuse at once what would fail in every group."""
    design = sites.design
    if design.absorbed is not None:
        by_factor = design.absorbed.split(design.absorbed.nested_in(sites.codes))
        for name, is_nested in zip(design.schema.absorbed_names, by_factor, strict=True):
            if is_nested.all():
                raise OptionError(
                    f"Each level of {name!r} lies in one group, so a group that is left out has "
                    f"no effects to be predicted with. Do not absorb {name!r}, or leave out groups "
                    "that cut across it, as years do across firms."
                )
    fits = [candidate for candidate in candidates.values() if isinstance(candidate, OwnFit)]
    if any(fit.options.regularizer is None for fit in fits):
        problem = sites.refitter(Proxies.AS_ANCHORS).whole_problem
        check_roles(problem, design.schema, sites.variant.is_noisy)
    elif fits:
        check_penalised(design, sites.variant)


def _leave_each_out(
    sites: Sites, candidates: Mapping[str, Candidate], seeds: np.ndarray
) -> _Findings:
    family = sites.design.schema.family
    shape = (sites.count, len(candidates))
    found = _Findings(np.full(shape, np.nan), np.full((*shape, len(BINARY_SCORES)), np.nan))
    for number in progress(range(sites.count), "Validation"):
        site = Site(sites, number, seed=int(seeds[number]))
        found.rows.append(len(site.test))
        for column, (name, candidate) in enumerate(candidates.items()):
            try:
                site.check_has_rows()
                forecast = candidate.forecast(site)
                loss = mean_loss(forecast, family)
                if not np.isfinite(loss):
                    raise DataError("Its predictions are so far off that the loss overflows.")
            except AnchorStatsError as error:
                found.gaps.append((number, name, str(error)))
                continue
            found.losses[number, column] = loss
            if is_binary(family):
                found.binary[number, column] = binary_scores(forecast, family)
    return found


def _about_rows(design: Design, index: pd.Index, n_given: int, n_scored: int) -> list[str]:
    n_grouped = len(design.rows)
    said = []
    if n_grouped < n_given:
        said.append(f"Left out for lack of {index.name!r}: {counted(n_given - n_grouped, 'row')}.")
    if n_scored < n_grouped:
        said.append(
            f"Not scored, as the other groups give no effect for their level of "
            f"{quoted(design.schema.absorbed_names)}: {counted(n_grouped - n_scored, 'row')}."
        )
    return said


def _check_baseline(losses: pd.Series, gaps: pd.DataFrame) -> None:
    if losses.isna().all():
        group, _, reason = gaps.iloc[0]
        raise DataError(
            f"The baseline {losses.name!r} fails in every group. In group {str(group)!r}: {reason}"
        )
    if losses.max() == 0:
        raise DataError(
            f"The baseline {losses.name!r} predicts every group exactly, so nothing can beat it. "
            "Check that the outcome is not made from the regressors."
        )


def _result(
    found: _Findings,
    index: pd.Index,
    candidates: Mapping[str, Candidate],
    design: Design,
    notes: list[str],
) -> Validation:
    schema = design.schema
    names = pd.Index(list(candidates), name="candidate")
    table = pd.DataFrame(found.losses, index=index, columns=names)
    gaps = pd.DataFrame(found.gaps, columns=["group", "candidate", "reason"])
    gaps["group"] = index[gaps["group"].to_numpy(int)]
    _check_baseline(table[names[0]], gaps)

    scores = scores_of(table)
    binary = None
    if is_binary(schema.family):
        cells = pd.MultiIndex.from_product([index, names])
        binary = pd.DataFrame(found.binary.reshape(len(cells), -1), cells, list(BINARY_SCORES))
        scores = scores.join(binary.groupby(level=1).mean())
    needs = {
        name: candidate.needs(schema) if isinstance(candidate, OwnFit) else None
        for name, candidate in candidates.items()
    }
    verdict = Verdict(table=table, scores=scores, gaps=gaps, needs=needs, loss=schema.loss)
    return Validation(
        table=table,
        scores=scores,
        best=verdict.best,
        verdict=verdict.text(notes),
        gaps=gaps,
        rows=pd.Series(found.rows, index=index, name="rows"),
        binary=binary,
        loss=schema.loss,
    )
