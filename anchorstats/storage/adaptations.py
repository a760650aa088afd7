"""The part "new_site" of a record: what `adapt` needs, and what it has done."""

from anchorstats.adaptation.scale import Scale
from anchorstats.estimates.coefficients import Coefficients
from anchorstats.fitting.record import FitRecord
from anchorstats.fitting.site_records import Adaptation, Labelled, TaughtPrior
from anchorstats.numerics.rows import Rows
from anchorstats.storage.records import Record, fields

_SCALE = ("dispersion", "fisher_weight", "mean_weight", "whitening", "constant", "has_level")
_PRIOR = ("weights", "column", "n_groups", "n_used")
_ADAPTATION = ("n_rows", "level", "slopes", "noise", "dropped", "effects_before", "new_factor")
_BEFORE = ("params", "known_root", "df", "use_t")
_ROWS = ("regressors", "outcome", "weights", "offset")
_HASHES = ("labels", "values")


def write_new_site(record: FitRecord) -> Record | None:
    if record.scale is None:
        return None
    return {
        "scale": fields(record.scale, _SCALE),
        "prior": None if record.prior is None else fields(record.prior, _PRIOR),
        "adaptation": None if record.adaptation is None else _write(record.adaptation),
    }


def _write(adaptation: Adaptation) -> Record:
    labelled = adaptation.labelled
    rows = None
    if labelled is not None:
        rows = fields(labelled.rows, _ROWS) | fields(labelled, _HASHES)
    before = fields(adaptation.before, _BEFORE)
    return {**fields(adaptation, _ADAPTATION), "before": before, "labelled": rows}


def read_new_site(saved: Record | None) -> Record:
    """Give the fields of a `FitRecord`. Formats 1 and 2 have none of them."""
    if saved is None:
        return {}
    prior = saved["prior"]
    adaptation = saved["adaptation"]
    return {
        "scale": Scale(**fields(saved["scale"], _SCALE)),
        "prior": None if prior is None else TaughtPrior(**fields(prior, _PRIOR)),
        "adaptation": None if adaptation is None else _read(adaptation),
    }


def _read(saved: Record) -> Adaptation:
    rows = saved["labelled"]
    labelled = None
    if rows is not None:
        labelled = Labelled(Rows(**fields(rows, _ROWS)), **fields(rows, _HASHES))
    before = Coefficients(**fields(saved["before"], _BEFORE))
    return Adaptation(before=before, labelled=labelled, **fields(saved, _ADAPTATION))
