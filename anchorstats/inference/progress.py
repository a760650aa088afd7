"""A progress bar that appears only for slow work, and only where a person is watching."""

import sys
import time
from collections.abc import Iterator, Sequence
from typing import TypeVar

T = TypeVar("T")
DELAY = 2.0


def with_progress(steps: Sequence[T], label: str) -> Iterator[T]:
    """Yield the steps. After `DELAY` seconds, draw a bar on a terminal or in a notebook."""
    stream = sys.stderr
    in_notebook = type(stream).__module__.startswith("ipykernel")
    watched = in_notebook or (stream is not None and stream.isatty())
    start, line = time.monotonic(), ""
    try:
        for done, step in enumerate(steps):
            elapsed = time.monotonic() - start
            if watched and done and elapsed >= DELAY:
                share = done / len(steps)
                left = elapsed * (1 - share) / share
                line = f"{label} [{'#' * int(30 * share):.<30}] {share:4.0%}, {left:5.0f} s left"
                print("\r" + line, end="", file=stream, flush=True)
            yield step
    finally:
        if line:
            print("\r" + " " * len(line), end="\r", file=stream, flush=True)
