"""Values on their way to R and back: JSON text, and flat vectors of doubles beside it.

R keeps the text as it is, so whole numbers too large for a double travel in the text.
"""

import json
from collections.abc import Mapping, Sequence
from typing import Any, TypedDict

import numpy as np

from anchorstats.fitting.fit import Fit
from anchorstats.storage import codec, files, fits

# A request, or a piece of one. reticulate makes it from an R list, whose members are of any type.
Spec = Mapping[str, Any]
Reply = dict[str, object]

# Up to here, a double holds every whole number.
LARGEST_EXACT_INTEGER = 2**53


class Packed(TypedDict):
    header: str
    vectors: list[np.ndarray | int]


def pack(value: object, held: Sequence[np.ndarray] = ()) -> Packed:
    """Give the text and the vectors. One that R already holds is given as its place in `held`.

    Places and the numbers of vectors count from 1, as R does.
    """
    vectors: list[np.ndarray | int] = []
    places = {_memory_of(array): place for place, array in enumerate(held, start=1)}

    def put(array: np.ndarray) -> Reply:
        described: Reply = {"dtype": array.dtype.name, "shape": list(array.shape)}
        flat = array.ravel(order="F")
        is_integer = flat.dtype.kind in "iu"
        if is_integer and np.abs(flat).max(initial=0) > LARGEST_EXACT_INTEGER:
            return {**described, "values": flat.tolist()}
        vector = np.ascontiguousarray(flat, np.float64)
        vectors.append(places.get(_memory_of(vector), vector))
        return {**described, "vector": len(vectors)}

    header = json.dumps(codec.encode(value, put), allow_nan=False)
    return Packed(header=header, vectors=vectors)


def _memory_of(array: np.ndarray) -> tuple[int, int]:
    return array.ctypes.data, array.size


def unpack_fit(packed: Spec, *, runs_formula: bool) -> Fit:
    """Restore a fit. Checking a Python formula runs it, so that is done only if it must run."""

    def get(array: Spec) -> np.ndarray:
        flat = array["values"] if "values" in array else packed["vectors"][array["vector"] - 1]
        return np.asarray(flat, array["dtype"]).reshape(array["shape"], order="F")

    record = files.decoded(json.loads(packed["header"]), get)
    context: dict[str, object] | None = {} if runs_formula else None
    return fits.read(record, context)


def fits_in(request: Spec) -> list[Fit]:
    runs_formula = request.get("runs_formula", False)
    return [unpack_fit(packed, runs_formula=runs_formula) for packed in request["fits"]]


def fit_in(request: Spec) -> Fit:
    (fit,) = fits_in(request)
    return fit
