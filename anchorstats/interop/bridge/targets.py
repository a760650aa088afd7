"""Reads the targets that R sends."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from anchorstats.data.schema import Schema
from anchorstats.data.targets import Target, TargetSample, target_sample
from anchorstats.data.weights import read_weights
from anchorstats.errors import UnweightedTargetWarning, warn, withholding_warnings
from anchorstats.interop.bridge.inputs import read_column, read_frame, read_part
from anchorstats.interop.bridge.wire import Spec


def target_in(request: Spec, schema: Schema) -> Target | TargetSample | pd.DataFrame | None:
    """Read a target's moments, its encoded rows, or a table for a Python formula to encode."""
    spec = request.get("target")
    if spec is None:
        return None
    if "parts" in spec:
        return _encoded_rows(spec, schema)
    if "table" in spec:
        return read_frame(spec["table"])
    mean = _labelled(spec["mean"], spec["mean_names"])
    cov = None if spec["cov"] is None else _labelled(spec["cov"], spec["cov_names"])
    return Target(mean, cov)


def _encoded_rows(spec: Spec, schema: Schema) -> TargetSample:
    parts = [read_part(one_set) for one_set in spec["parts"]]
    weights = None
    if spec.get("weights"):
        weights = read_weights(read_column(spec["weights"]), spec["weights"]["name"])
    matrix = np.hstack([part.matrix for part in parts])
    # Python's warning asks for a column named like the weights, which in R may be an expression.
    with withholding_warnings():
        sample = target_sample(matrix, parts[0].codes, schema, weights)
    if weights is None and schema.weights is not None:
        warn(
            f"The fit is weighted by {schema.weights.name!r}, which the target table does not "
            "give, so its rows count equally. Make `weights` from columns that both tables have, "
            "with ones in the target if its rows should count equally.",
            UnweightedTargetWarning,
        )
    return sample


def _labelled(values: ArrayLike, axes: list[list[str]] | None) -> ArrayLike:
    """Put R's names on a vector or a matrix, so that it is matched to the proxies by name."""
    if not axes:
        return values
    if np.ndim(values) == 1:
        return pd.Series(values, index=axes[0])
    rows, columns = axes
    return pd.DataFrame(values, index=rows, columns=columns)
