"""A progress bar for long loops."""

import sys
from collections.abc import Iterable
from typing import TypeVar

# Seconds before the bar appears, so that quick work shows none.
DELAY = 2.0
Step = TypeVar("Step")


def progress(steps: Iterable[Step], title: str, total: int | None = None) -> Iterable[Step]:
    """Show a bar once the work has proved slow, and only where a person is watching."""
    from tqdm import tqdm

    if type(sys.stderr).__module__.startswith("ipykernel"):
        # A notebook shows the bar, unless the environment has TQDM_DISABLE.
        return tqdm(steps, title, total, leave=False, delay=DELAY)
    # With `disable=None`, tqdm shows a bar on a terminal alone.
    return tqdm(steps, title, total, leave=False, delay=DELAY, disable=None)
