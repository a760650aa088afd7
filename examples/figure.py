"""Draws the first fit's figure: `python examples/figure.py docs/start/shift.png`."""

import sys

import numpy as np
from demo import data, ols, res
from matplotlib import pyplot

bands = np.digitize(data["disea"], [5, 10, 15, 20, 25, 30], right=True)
middles = data["disea"].groupby(bands).mean()
figure, ax = pyplot.subplots(figsize=(6.4, 3), layout="constrained")
ax.axvspan(0, 20, color="0.93")
for name, fit, style in [("OLS", ols, "ko-"), ("Targeted at the sick", res, "C0s--")]:
    errors = (np.log1p(data["mdvis"]) - fit.predict(data)) ** 2
    ax.plot(middles, errors.groupby(bands).mean(), style, label=name)
ax.set(xlabel="disea (the training rows are shaded)", ylabel="Mean squared error", xlim=(0, None))
ax.spines[["top", "right"]].set_visible(False)
ax.legend(frameon=False)
figure.savefig(sys.argv[1], dpi=110)
