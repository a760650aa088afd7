"""Which fits have a loss in common. Risks can be compared only under one loss."""

from collections.abc import Sequence

from anchorstats.errors import OptionError, quoted
from anchorstats.fitting.record import FitRecord


def differ_in_losses(records: Sequence[FitRecord]) -> bool:
    # The logit and the probit differ only in their link.
    families = {record.schema.family.replace("probit", "binomial") for record in records}
    return len(families) > 1


def check_one_loss(records: Sequence[FitRecord]) -> None:
    if differ_in_losses(records):
        families = dict.fromkeys(record.schema.family for record in records)
        raise OptionError(
            f"Fits of the families {quoted(list(families))} have different losses, so their risks "
            "cannot be compared. Each fit's `mse(on=...)` is on the scale of the outcome."
        )
