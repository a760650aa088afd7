"""Reads a survey's design from the keywords of `cov_type="survey"`."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from anchorstats.checks import check_choice, check_count
from anchorstats.covariance.survey import LONELY, REPLICATE_KEYWORDS, STAGE_COLUMNS, STAGE_KEYWORDS
from anchorstats.data import columns
from anchorstats.data.design import Design
from anchorstats.data.replicate_weights import read_replicates, replicate_settings
from anchorstats.data.survey_stages import Column, read_stages
from anchorstats.data.table import Table
from anchorstats.errors import DataError, OptionError, counted, quoted
from anchorstats.numerics.keys import RowKeys
from anchorstats.numerics.survey_design import SurveyDesign

_COLUMNS = (*STAGE_COLUMNS, "replicates")
# A longer list is one column's values. No survey has more stages.
MOST_STAGES = 6


def read_survey(design: Design, options: Mapping[str, object]) -> RowKeys:
    """Read the design from the whole table, of which the model's rows are a domain."""
    options = {key: value for key, value in options.items() if value is not False}
    inputs, rows = design.local("A survey's design")
    table = inputs.table
    used = design.positions if table.subset is None else table.subset[design.positions]
    _check_one_kind(options)

    whole = replace(table, subset=None)
    found = {key: _read(whole, key, options[key]) for key in _COLUMNS if key in options}
    for key, own in found.items():
        for column in own:
            n_missing = np.count_nonzero(column.values.isna().to_numpy()[used])
            if n_missing:
                raise DataError(
                    f"Column {column.name!r}, in `{key}`, is missing in "
                    f"{counted(n_missing, 'row')} of the model. Every row needs its place in the "
                    "design. Fill it in, or leave those rows out with `subset`."
                )

    settings: dict[str, object] = {}
    if "df" in options:
        settings["df"] = check_count("df", options["df"], 1)
    names = {key: tuple(column.name for column in own) for key, own in found.items()}
    as_values = tuple(key for key, own in found.items() if not all(c.by_name for c in own))
    if "replicates" in found:
        settings |= replicate_settings(options, count=len(found["replicates"]))
        replicates = read_replicates(found["replicates"], used, rows.row_weights, settings)
        survey = SurveyDesign(names, as_values, settings, replicates)
        return RowKeys(keys=(np.arange(len(rows)),), survey=survey)

    settings["lonely"] = lonely = options.get("lonely", "raise")
    check_choice("lonely", lonely, ["raise", *LONELY])
    stages, keys = read_stages(found, n=table.n, used=used, lonely=str(lonely))
    survey = SurveyDesign(names, as_values, settings, stages)
    return RowKeys(names=names.get("groups", ())[:1], keys=keys, survey=survey)


def options_like(
    fitted: SurveyDesign, design: Design, given: Mapping[str, object]
) -> dict[str, object]:
    """Describe the design of other rows: as `given`, and else by the fit's own column names.

    Rows that are said to have no weights, or a design of the other kind, take nothing from the fit.
    A column that is given as None or False is one that they lack.
    """
    options = {key: value for key, value in given.items() if value is not None}
    options |= {key: False for key in STAGE_COLUMNS if key in given and given[key] is None}
    is_unweighted = options.pop("weights", None) is False
    other_kind = STAGE_COLUMNS if fitted.has_replicates else ("replicates",)
    if is_unweighted or any(options.get(key, False) is not False for key in other_kind):
        return options

    # Degrees of freedom that were stated for one sample say nothing of another's.
    inherited = {key: value for key, value in fitted.settings.items() if key != "df"}
    if "method" in options:
        inherited = {}
    for key, names in fitted.columns.items():
        if key in options:
            continue
        if not all(map(design.has_column, names)):
            source = "came as values" if key in fitted.as_values else f"are in {quoted(names)}"
            raise OptionError(
                f"The survey fit's `{key}` {source}, which the rows that judge it lack. Those are "
                "the rows in `on=`, or else the last fit's. Give their design in `cov_kwds=`. If "
                "they are no survey, use `cov_kwds={'weights': False}`."
            )
        inherited[key] = list(names)
    return inherited | options


def _check_one_kind(options: Mapping[str, object]) -> None:
    if "replicates" in options:
        stray = [key for key in STAGE_KEYWORDS if key in options]
        if stray:
            raise OptionError(
                f"`replicates` already stand for the whole design, so leave out {quoted(stray)}."
            )
        return
    stray = [key for key in REPLICATE_KEYWORDS if key in options]
    if stray:
        raise OptionError(f"Without `replicates` there is no use for {quoted(stray)}.")


def _read(table: Table, key: str, given: object) -> list[Column]:
    """Read one column or several, each by name or as a value for every row of the table."""
    most = table.n if key == "replicates" else MOST_STAGES
    parts = columns.split(given, table.n, most=most)
    if isinstance(given, list | tuple) and all(map(table.has_column, map(str, given[:most]))):
        # A jackknife may have as many columns as there are rows.
        parts = list(given)
    if not parts:
        raise OptionError(f"`{key}` is empty. Give it a column, or leave it out.")
    found = []
    for part in parts:
        if not isinstance(part, str):
            _check_covers(table, key, len(columns.as_series(part, key)))
        extra, values = table.column(part, key)
        found.append(Column(extra.name, values, by_name=extra.is_column))
    return found


def _check_covers(table: Table, key: str, length: int) -> None:
    if length != table.n:
        raise DataError(
            f"`{key}` has {counted(length, 'value')}, and the data have {table.n:,} rows. The "
            "design must cover them all, since units count even if the model leaves them out."
        )
