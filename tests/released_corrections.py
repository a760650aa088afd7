"""Every recorded number that has moved since its release, and why.

A correction names each of its ``numbers`` in each of its ``steps``, where ``*`` stands for any
text. Every number that is named must have moved, and no other may. The right values are the
business of the tests that a reason names.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Correction:
    reason: str
    steps: list[str]
    numbers: list[str]


CLUSTER_JACKKNIFE = (
    "The cluster jackknife's intervals were too narrow. It now takes t on the effective number of "
    "clusters, and corrects a risk on the log scale. See test_small_samples.py and "
    "test_resampling.py."
)

# For the steps of released_program.py.
SINCE_3F29AA2 = [
    Correction(
        CLUSTER_JACKKNIFE,
        steps=["*cluster jackknife*"],
        numbers=["*.conf_low*", "*.conf_high*", "*.upper_bound", "*difference.pvalue"],
    ),
    Correction(
        CLUSTER_JACKKNIFE,
        steps=["*cluster jackknife*"],
        numbers=[
            *["risk.value*", "other risk.value", "under*.value", "curve.value.*"],
            *["risk.se*", "other risk.se", "under*.se", "curve.se.*", "mse.se"],
            *["difference.value", "difference.se"],
        ],
    ),
    Correction(CLUSTER_JACKKNIFE, steps=["fitted(*cluster jackknife*"], numbers=["mse.value"]),
    # The other coefficients' p-values are zero to within the tolerance, then as now.
    Correction(
        CLUSTER_JACKKNIFE,
        steps=["fitted(*cluster jackknife, plain)"],
        numbers=["coefficients.pvalue.0"],
    ),
    Correction(
        CLUSTER_JACKKNIFE,
        steps=["fitted(*cluster jackknife, nested)"],
        numbers=["coefficients.pvalue.1"],
    ),
]

# For the steps of released_program_6b06f90.py.
SINCE_6B06F90 = []
# For the files in tests/data/pickles_6b06f90. A step is a file's name, such as "results-proxy".
SINCE_PICKLED = []
