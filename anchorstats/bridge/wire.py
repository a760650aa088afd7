"""Values on their way to R and back: JSON text, and flat vectors of doubles beside it.

R keeps the text as it is, so whole numbers too large for a double travel in the text.
"""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from anchorstats.estimation.fit import Fit
from anchorstats.storage import codec, files, record


def pack(value: Any) -> dict[str, Any]:
    vectors: list[np.ndarray] = []

    def put(array: np.ndarray) -> dict[str, Any]:
        flat, described = array.ravel("F"), {"dtype": array.dtype.name, "shape": list(array.shape)}
        if flat.dtype.kind in "iu" and np.abs(flat).max(initial=0) > 2**53:
            return {**described, "values": flat.tolist()}
        vectors.append(np.ascontiguousarray(flat, np.float64))
        return {**described, "vector": len(vectors)}

    return {"header": json.dumps(codec.encode(value, put), allow_nan=False), "vectors": vectors}


def unpack_fit(packed: Mapping[str, Any], runs_formula: bool) -> Fit:
    """Restore a fit. Its formula is checked, which runs it, only if it is going to be run."""

    def get(array: Mapping[str, Any]) -> np.ndarray:
        flat = array["values"] if "values" in array else packed["vectors"][array["vector"] - 1]
        return np.asarray(flat, array["dtype"]).reshape(array["shape"], order="F")

    return record.read(
        files.decoded(json.loads(packed["header"]), get), {} if runs_formula else None
    )
