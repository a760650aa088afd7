"""Markdown tables of coverage."""

from collections.abc import Sequence

import numpy as np


def percent(share: float) -> str:
    if np.isnan(share):
        return "–"
    return f"{100 * share:.1f}" if 0.93 <= round(share, 3) <= 0.97 else f"**{100 * share:.1f}**"


def line(row: Sequence[str]) -> str:
    return "| " + " | ".join(row) + " |"


def header(*names: str) -> str:
    return "\n" + line(names) + "\n" + "|---" * len(names) + "|"
