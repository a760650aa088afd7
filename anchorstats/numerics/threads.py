"""Shares work among BLAS's threads."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from threading import Lock
from typing import TypeVar

from threadpoolctl import ThreadpoolController

Result = TypeVar("Result")

_limiting_blas = Lock()


def in_threads(function: Callable[..., Result], *parts: Sequence[object]) -> list[Result]:
    """Map a function over parts, in as many threads as BLAS is allowed.

    BLAS's own threading does little for thin matrices, so it is held to one thread meanwhile.
    """
    # BLAS has one limit for the whole process. A second caller would take the first one's limit
    # for the user's setting, and might restore it last. So it works through its parts by itself.
    if not _limiting_blas.acquire(blocking=False):
        return list(map(function, *parts))
    try:
        threads = min((library["num_threads"] for library in _blas().info()), default=1)
        with _blas().limit(limits=1), ThreadPoolExecutor(threads) as pool:
            return list(pool.map(function, *parts))
    finally:
        _limiting_blas.release()


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")
