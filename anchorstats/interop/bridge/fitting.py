"""The calls that fit a model to R's matrices."""

from dataclasses import replace

import numpy as np

from anchorstats.checks import check_count
from anchorstats.data.absorbed import on_rows, read_absorbed
from anchorstats.data.table import Table
from anchorstats.errors import AnchorStatsError, OptionError, ResamplingError
from anchorstats.fitting.fit import verified
from anchorstats.fitting.options import VARIANTS
from anchorstats.fitting.refitting import Refitter
from anchorstats.fixed_effects.demeaning import demean
from anchorstats.interop.bridge.inputs import read_absorb_frame, read_design, read_keys
from anchorstats.interop.bridge.reports import for_r, with_level_names
from anchorstats.interop.bridge.targets import target_in
from anchorstats.interop.bridge.wire import Spec, fit_in
from anchorstats.numerics.arrays import Floats
from anchorstats.numerics.rows import Rows
from anchorstats.results import fit_of
from anchorstats.specification import model_of
from anchorstats.storage.records import Record


def fit_model(request: Spec) -> Record:
    design = read_design(request["design"])
    options = dict(request["options"])
    # An empty R list arrives as a list, and not as a dict.
    settings = options["cov_kwds"] or {}
    options["cov_kwds"] = {**settings, **read_keys(request)}
    variant = VARIANTS[request["model"]]
    if request.get("rank") is not None:
        variant = replace(variant, rank=check_count("rank", request["rank"], 1))
    model = model_of(variant, design.schema, design)
    target = target_in(request, design.schema)
    if "alpha" in options:
        results = model.fit_regularized(target=target, **options)
    else:
        results = model.fit(target=target, **options)
    fit = with_level_names(fit_of(results), request.get("level_names", ()))
    # R predicts from its own formula.
    return for_r(fit, with_recipe=False)


def refit_resample(request: Spec) -> Floats:
    """Give the coefficients when each row counts so many times, as in one resample."""
    fit = fit_in(request)
    counts = np.asarray(request["counts"])
    if fit.record.options.debias:
        raise OptionError("`debias` does not go with the bootstrap or the jackknife.")
    refitter = Refitter(verified(fit.design), fit.record.variant)
    try:
        return refitter.counted(counts, fit.record.options)
    except AnchorStatsError as error:
        raise ResamplingError(f"A resample cannot be fitted. {error}") from error


def demeaned(request: Spec) -> Floats:
    """Take the absorbed factors, or else the means, out of a matrix in which R seeks aliases."""
    matrix = np.asarray(request["x"], np.float64)
    n = len(matrix)
    absorb = read_absorb_frame(request)
    if absorb is None:
        # Absorbing a factor with one level takes out the means.
        absorb = np.zeros(n)
    _, factors = on_rows(read_absorbed(Table(n), absorb), np.ones(n, bool))
    # Rows must have an outcome, and any column will do.
    rows = Rows(matrix, matrix[:, 0], (), np.asarray(request["weights"]))
    within = demean(rows, factors)[0]
    return within.regressors
