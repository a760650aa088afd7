"""What all printed answers have in common: the width of their text, and their p-values."""

import textwrap

WIDTH = 80
# Not far below this, a p-value underflows to zero.
LEAST_P_VALUE = 1e-300


def filled(text: str, *, first: str = "", rest: str = "") -> str:
    """Wrap a paragraph, with `first` before its first line and `rest` before each other."""
    return textwrap.fill(
        text, WIDTH, initial_indent=first, subsequent_indent=rest, break_on_hyphens=False
    )


def shown_pvalue(pvalue: float) -> str:
    """Write a p-value, which is never exactly zero."""
    return f"p < {LEAST_P_VALUE:g}" if pvalue < LEAST_P_VALUE else f"p = {pvalue:.3g}"
