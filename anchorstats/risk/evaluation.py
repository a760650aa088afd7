"""Reads `on=`: the rows and proxies that measure the risks of some fits, and the shifts to use."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from itertools import pairwise

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from anchorstats.checks import check_lam
from anchorstats.covariance.survey import Survey
from anchorstats.data import columns
from anchorstats.data.borrowing import borrow_anchors, same_outcomes
from anchorstats.data.design import Design
from anchorstats.data.losses import OTHER_FIT
from anchorstats.data.new_rows import design_like
from anchorstats.data.schema import NO_PROXIES, Extra, Schema
from anchorstats.data.targets import Target, read_target, shifted_columns
from anchorstats.errors import DataError, OptionError, TargetError, quoted
from anchorstats.fitting.cautions import about_target, warn_of
from anchorstats.fitting.fit import Fit, verified
from anchorstats.fitting.options import Shifts, Variant, check_one_set
from anchorstats.fitting.record import FitRecord
from anchorstats.numerics.arrays import Ints
from anchorstats.numerics.keys import RowKeys
from anchorstats.risk.absorbed_effects import differ_in_effects, different_effects, without_effects
from anchorstats.risk.overlap import training_positions

WITHOUT_WEIGHTS = (
    " If the rows count equally, as in a census, say so with `cov_kwds={'weights': False}`."
)


@dataclass(frozen=True)
class EvaluationSet:
    """Rows that measure a risk, and the estimator that reads their proxies.

    `cov_kwds` has the user's `groups` or `time` for them. `positions` says where they stand among
    the training rows, if they are the part of those that several fits have in common. The
    training rows of a survey fit bring their design along, as `survey_keys`.
    """

    design: Design
    variant: Variant
    reliability: float = 1.0
    debias: bool = False
    is_table: bool = False
    cov_kwds: Mapping[str, object] = field(default_factory=dict)
    positions: Ints | None = None
    centred: bool = True
    survey_keys: RowKeys | None = None

    @classmethod
    def of(cls, fit: Fit, design: Design | None = None) -> "EvaluationSet":
        """Read a fit's own rows, or a table's, as that fit read its proxies."""
        row_keys = fit.record.options.covariance.row_keys
        return cls(
            design=verified(fit.design) if design is None else design,
            variant=fit.record.variant,
            reliability=fit.record.options.reliability,
            debias=fit.record.options.debias,
            is_table=design is not None,
            centred=fit.record.centred,
            survey_keys=row_keys if design is None and row_keys.survey else None,
        )


class EncodedSets(list[EvaluationSet]):
    """A set for each fit that is ready for use, since only R can run R's transforms."""


def evaluation_sets(
    fits: Sequence[Fit], on: object, cov_kwds: Mapping[str, object] | None, shifted: bool = True
) -> list[EvaluationSet]:
    """Give, for each fit, the same rows and proxies with its own outcome and regressors.

    `on` is a table, or an `EvaluationSet` for another model, or None for the last fit's model.
    Unless the risks are `shifted`, a table needs no proxies, and the fits may differ in their fixed
    effects. R sends `EncodedSets`.
    """
    if isinstance(on, EncodedSets):
        return on if on[-1].is_table else _with_own_effects(fits, on)
    for fit in fits:
        if on is None or fit.design is not None:
            verified(fit.design)
    if on is None and cov_kwds:
        raise OptionError("Here `cov_kwds` describes the rows in `on=`, and there are none.")
    unknown = set(cov_kwds or ()) - {"time", "weights", *Survey.keywords}
    if unknown:
        raise OptionError(
            "Beside `on=`, `cov_kwds` takes 'groups', 'time', 'weights' or a survey's design, not "
            f"{quoted(sorted(unknown))}."
        )
    if on is None:
        return on_training_rows(fits, for_fit, [None] * len(fits))
    weights = (cov_kwds or {}).get("weights")
    if isinstance(on, EvaluationSet):
        if weights is not None and (weights is not False or on.design.schema.weights):
            raise OptionError("A model in `on=` has its own weights. Give them when you build it.")
        _check_positions(fits, on.design)
        sets = [for_fit(fit, with_own_options(on, fits[-1])) for fit in fits]
        sets = _with_own_effects(fits, sets)
    else:
        sets = _on_table(fits, on, shifted, weights)
    return [replace(evaluation, cov_kwds=cov_kwds or {}) for evaluation in sets]


def _with_own_effects(fits: Sequence[Fit], sets: list[EvaluationSet]) -> list[EvaluationSet]:
    """Take one model's factors away from the fits that absorb nothing, if others absorb them."""
    absorbing = [fit for fit in fits if fit.record.schema.absorb]
    if differ_in_effects(absorbing):
        raise different_effects([fit.record.schema for fit in fits])
    if len(absorbing) in (0, len(fits)):
        return sets
    return [
        rows if fit in absorbing else replace(rows, design=without_effects(rows.design))
        for fit, rows in zip(fits, sets, strict=True)
    ]


def with_own_options(other: EvaluationSet, fit: Fit) -> EvaluationSet:
    """Carry over a fit's `reliability` and `debias`, which say nothing of any proxy but its own."""
    options = fit.record.options
    if other.design.schema.names.proxies != fit.record.schema.names.proxies[:1]:
        return other
    reliability = min(options.reliability, other.reliability)
    return replace(other, reliability=reliability, debias=options.debias or other.debias)


def on_training_rows(
    fits: Sequence[Fit],
    encode: Callable[[Fit, EvaluationSet], EvaluationSet],
    told: Sequence[ArrayLike | None],
) -> list[EvaluationSet]:
    """Take the last fit's rows, less those that another fit of the same table has dropped.

    R has `told` where they stand among each fit's rows. `encode` reads them for any other fit.
    """
    last = EvaluationSet.of(fits[-1])
    found = [training_positions(fit, last.design, x) for fit, x in zip(fits, told, strict=True)]
    common = [positions >= 0 for positions in found if positions is not None]
    keep = np.all(common, axis=0)
    if not common or not keep.any():
        return [encode(fit, last) for fit in fits]
    shared = replace(last, design=last.design.take(keep))
    if last.survey_keys is not None:
        shared = replace(shared, survey_keys=last.survey_keys.take(keep))
    sets = []
    for fit, positions in zip(fits, found, strict=True):
        if fit.design is last.design:
            sets.append(replace(shared, positions=None if keep.all() else np.flatnonzero(keep)))
        elif positions is None or fit.design is None:
            sets.append(encode(fit, shared))
        else:
            rows = fit.design.rows.take(positions[keep])
            design = shared.design.with_predictors(
                fit.record.schema, rows.outcome, rows.regressors, rows.offset
            )
            sets.append(replace(shared, design=design, positions=positions[keep]))
    return sets


def on_common_rows(fits: Sequence[Fit], designs: Sequence[Design]) -> list[EvaluationSet]:
    """Take each fit's design on one table. A row that one fit cannot use is dropped for all."""
    common = reduce(np.intersect1d, [design.positions for design in designs])
    if not len(common):
        raise OptionError("No row in `on=` has the values that all the fits need.")
    gaps = {name: n for design in designs for name, n in design.schema.losses.gaps.items()}
    designs = [d.drop(~np.isin(d.positions, common), OTHER_FIT, gaps) for d in designs]
    last = designs[-1]
    sets = []
    for own in designs:
        design = last.with_predictors(
            own.schema, own.rows.outcome, own.rows.regressors, own.rows.offset
        )
        schema = replace(design.schema, absorb=own.schema.absorb)
        sets.append(
            EvaluationSet.of(fits[-1], replace(design, schema=schema, absorbed=own.absorbed))
        )
    return sets


def for_fit(fit: Fit, other: EvaluationSet) -> EvaluationSet:
    """Put a fit's outcome and regressors on another model's rows."""
    if other.design is fit.design:
        return other
    return replace(other, design=borrow_anchors(fit.record.schema, other.design, fit.design))


def _on_table(
    fits: Sequence[Fit], on: object, shifted: bool, stated_weights: object
) -> list[EvaluationSet]:
    schemas = [fit.record.schema for fit in fits]
    if shifted:
        for fit in fits:
            _check_distinct_proxies(fit.record)
    else:
        schemas = [replace(schema, proxies=NO_PROXIES) for schema in schemas]
    last = schemas[-1]
    if columns.library_of(on) == "dask":
        from anchorstats.data.dask.design import dask_design_like

        # Dask takes no fixed effects, so a schema that has some is read first, to be refused.
        read = next((schema for schema in schemas if schema.absorb), last)
        design = dask_design_like(read, on, _weights(last, stated_weights))
        return [for_fit(fit, EvaluationSet.of(fits[-1], design)) for fit in fits]
    if not columns.is_table(on):
        raise OptionError(f"`on=` takes a table of rows or a model, not {type(on).__name__}.")
    frame = columns.as_frame(on, "on")
    weights = _weights(last, stated_weights, frame)
    differ = differ_in_effects(fits)
    designs = []
    for schema in schemas:
        absorb = schema.absorb if differ else last.absorb
        for factor in absorb:
            _column(factor, "absorb", frame)
        designs.append(design_like(schema, frame, weights, absorb or None))
    return on_common_rows(fits, designs)


def _check_distinct_proxies(record: FitRecord) -> None:
    """Refuse two arrays of proxies whose columns differ in their values but not their names."""
    sets = [
        set(described.names) for described in record.schema.proxies if described.encoder is None
    ]
    if len(sets) != 2:
        return
    twice = (sets[0] & sets[1]) - {"const", *record.shared_anchors}
    if twice:
        raise OptionError(
            f"Both sets of proxies have a column {quoted(sorted(twice))}, so a table cannot "
            "hold them. Pass a model of the other rows."
        )


def _weights(schema: Schema, stated: object, frame: pd.DataFrame | None = None) -> str | None:
    """Name a table's column of weights: as `stated`, or none for False, or else the fit's own."""
    if stated is False:
        return None
    if isinstance(stated, str):
        return stated
    if stated is not None:
        raise OptionError("Beside `on=`, 'weights' is a column's name, or False if there are none.")
    name = _column(schema.weights, "weights", frame, advice=WITHOUT_WEIGHTS)
    if name is not None and frame is not None and not columns.has_column(frame, name):
        raise DataError(
            f"The fit is weighted, and the data in `on` have no column {name!r}.{WITHOUT_WEIGHTS}"
        )
    return name


def _column(
    extra: Extra | None, argument: str, frame: pd.DataFrame | None = None, advice: str = ""
) -> str | None:
    if extra is None:
        return None
    if not extra.is_column and (frame is None or not columns.has_column(frame, extra.name)):
        raise OptionError(
            f"The model's `{argument}` came as values, so those of the rows in `on=` are unknown. "
            f"Pass a model of those rows.{advice}"
        )
    return extra.name


def _check_positions(fits: Sequence[Fit], other: Design) -> None:
    """Refuse to read one unnamed matrix of new rows as the regressors of fits that differ."""
    designs = [
        design
        for design in filter(None, (fit.design for fit in fits))
        if not (design.schema.regressors.named and other.schema.regressors.named)
        and not same_outcomes(design, other)
    ]
    for a, b in pairwise(designs):
        if same_outcomes(a, b) and not np.array_equal(a.rows.regressors, b.rows.regressors):
            raise OptionError(
                "The fits have different regressors, and without names they cannot be found among "
                "the columns of the model in `on=`. Build the models from data frames or formulas."
            )


def choose_shifts(
    fits: Sequence[Fit], on: EvaluationSet, lam: float | None, target: object
) -> Shifts:
    """Take the set that was asked for, or else the largest lambda, or else the last target."""
    check_one_set(lam, target)
    if lam is not None:
        return check_lam(lam)
    last = fits[-1].record
    theirs = on.design.schema
    if target is None:
        lams = [fit.record.options.lam for fit in fits if fit.record.options.lam is not None]
        if lams and (last.options.lam is not None or max(lams) > 0):
            return max(lams)
        _check_units(last.schema, theirs)
        return last.options.shifts
    shifts = read_target(target, theirs)
    if on.is_table and isinstance(shifts, Target):
        _check_units(last.schema, theirs)
    warn_of(about_target(shifts))
    return shifts


def _check_units(own: Schema, theirs: Schema) -> None:
    """Refuse a target's moments if the judging rows encode the proxies in another way."""
    mine = shifted_columns(own)
    other = shifted_columns(theirs)
    if (mine.names, mine.levels) != (other.names, other.levels) or _learnt(own) != _learnt(theirs):
        raise TargetError(
            f"The target describes the fit's proxy columns {quoted(mine.names)}, but the rows that "
            f"judge it encode {quoted(other.term_names)} in another way. Give it as a table of "
            "their values."
        )


def _learnt(schema: Schema) -> str:
    """Describe what the proxies' terms learnt from their rows, such as the mean in `center`."""
    states = []
    for described in schema.shifted:
        if described.encoder is not None:
            expressions = described.encoder.expressions.values()
            states += [expression.state for expression in expressions if expression.learns]
    return repr(states)
