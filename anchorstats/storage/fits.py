"""A fit as a versioned record, put together from its parts."""

from collections.abc import Sequence
from dataclasses import replace

from anchorstats.fitting.cautions import about_target
from anchorstats.fitting.fit import Fit, verified
from anchorstats.fitting.options import VARIANTS
from anchorstats.fitting.record import FitRecord
from anchorstats.storage.adaptations import read_new_site, write_new_site
from anchorstats.storage.estimates import read_estimate, write_estimate
from anchorstats.storage.formula_check import check_formula, sample_predictions
from anchorstats.storage.records import FORMAT, VERSION, Record, reading
from anchorstats.storage.reports import write_report
from anchorstats.storage.requests import read_request, write_request, write_row_keys
from anchorstats.storage.rows import design_of_saved_rows, write_rows
from anchorstats.storage.schemas import Context, read_schema, write_schema
from anchorstats.version import __version__

_HEADER = {"format": FORMAT, "format_version": VERSION, "package_version": __version__}


def write(fit: Fit) -> Record:
    """Describe a fit, with its rows if it holds them in memory."""
    record = fit.full_record()
    rows = None
    if fit.design is not None and fit.design.in_memory:
        rows = write_rows(verified(fit.design))
    return {
        **_HEADER,
        "model": record.variant.name,
        "schema": write_schema(record.schema),
        "check": sample_predictions(record.schema, record.coefficients.params),
        "request": write_request(record.options),
        "labels": write_row_keys(record.options.covariance.row_keys),
        "estimate": write_estimate(record),
        "new_site": write_new_site(record),
        "rows": rows,
    }


def write_imputations(fits: Sequence[Fit]) -> Record:
    """Describe the fits to several imputed tables. They are combined again when they are read."""
    return {**_HEADER, "imputations": [write(fit) for fit in fits]}


def write_with_report(fit: Fit, with_recipe: bool = True) -> Record:
    """Add the numbers and sentences that a reader, such as R, cannot derive for itself."""
    report = write_report(fit, with_recipe=with_recipe)
    return {**write(fit), "report": report}


def read(saved: Record, context: Context | None) -> Fit:
    """Restore a fit. `context=None` neither asks for the user's functions nor runs the formula."""
    with reading("The saved fit"):
        estimate = saved["estimate"]
        schema = read_schema(saved["schema"], context)
        options = read_request(saved["request"], saved["labels"])
        variant = replace(VARIANTS[saved["model"]], rank=estimate["proxies"].get("rank"))
        record = read_estimate(estimate, variant=variant, schema=schema, options=options)
        record = replace(record, **read_new_site(saved.get("new_site")))
        if "doubts" not in estimate:
            record = replace(record, doubts=_doubts_before_format_3(record))
        design = None
        if saved["rows"] is not None:
            design = design_of_saved_rows(saved["rows"], schema, record.dropped)
        if context is not None and saved["check"] is not None:
            check_formula(schema, record.coefficients.params, saved["check"])
    return Fit(record, design)


def _doubts_before_format_3(record: FitRecord) -> tuple[str, ...]:
    """Older formats kept no warnings. Give those that can be worked out from the record."""
    warnings = list(about_target(record.options.shifts))
    if record.options.regularizer is None:
        warnings += record.options.covariance.warnings(record.dependence)
    return tuple(str(warning) for warning in warnings)
