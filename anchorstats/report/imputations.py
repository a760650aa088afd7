"""What a summary adds for fits that are combined over imputations."""

import math

from anchorstats.estimates.rubin import CombinedCoefficients, CombinedRisk
from anchorstats.fitting.record import FitRecord
from anchorstats.report.wording import risk_label, training_label

# By White, Royston and Wood's (2011) rule of thumb, there should be about as many imputations as
# the percentage of the information that is missing. The advice is rounded up to this step.
ADVICE_STEP = 10
HEADINGS = ("df", "share between", "missing information")


def information(record: FitRecord) -> list[tuple[str, float, float, float]]:
    """Give each coefficient and risk with its numbers under `HEADINGS`."""
    assert isinstance(record.coefficients, CombinedCoefficients)
    variances = record.coefficients.variances()
    numbers = variances.df, variances.between_share, variances.missing_information
    rows = list(zip(record.names, *numbers, strict=True))
    loss = record.schema.loss
    risks = {
        training_label(loss): record.training,
        risk_label(loss, targeted=record.options.lam is None): record.risk,
    }
    for label, risk in risks.items():
        assert isinstance(risk, CombinedRisk)
        rows.append((label, risk.df, risk.between_share, risk.missing_information))
    return rows


def about_imputations(record: FitRecord) -> list[str]:
    """Say what Rubin's rules assume, and whether there are enough imputations."""
    if not record.imputations:
        return []
    said = [
        "The intervals hold if the gaps are missing at random, and the imputation used the "
        "outcome, the regressors and every anchor or proxy. Facts about the fit, such as how much "
        "it explains, are means over the imputations."
    ]
    shares = [share for _, _, share, _ in information(record) if math.isfinite(share)]
    percent = 100 * max(shares)
    if round(percent) > record.imputations:
        enough = ADVICE_STEP * math.ceil(percent / ADVICE_STEP)
        said.append(
            f"Up to {percent:.0f}% of an estimate's variance is between the imputations, so "
            f"another {record.imputations} could give other errors. Use about {enough}."
        )
    return said
