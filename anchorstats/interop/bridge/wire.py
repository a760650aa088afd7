"""Values on their way to R and back: JSON text, and flat vectors of doubles beside it.

R keeps the text as it is, so whole numbers too large for a double travel in the text.
"""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from anchorstats.fitting.fit import Fit
from anchorstats.storage import codec, files
from anchorstats.storage import fits as record


def pack(value: Any, held: Sequence[np.ndarray] = ()) -> dict[str, Any]:
    """Give the text and the vectors. One that R already holds is given as its place in `held`."""
    vectors: list[np.ndarray | int] = []
    places = {(v.ctypes.data, v.size): place for place, v in enumerate(held, 1)}

    def put(array: np.ndarray) -> dict[str, Any]:
        flat, described = array.ravel("F"), {"dtype": array.dtype.name, "shape": list(array.shape)}
        if flat.dtype.kind in "iu" and np.abs(flat).max(initial=0) > 2**53:
            return {**described, "values": flat.tolist()}
        vector = np.ascontiguousarray(flat, np.float64)
        vectors.append(places.get((vector.ctypes.data, vector.size), vector))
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
