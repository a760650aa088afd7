"""From a site's rows and a fit's parameters to a likelihood, or to adapted parameters.

`family` is None for a linear fit, whose outcome is already less any offset and absorbed effects.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from anchorstats.adaptation.evidence import Evidence
from anchorstats.adaptation.laplace import laplace_posterior, one_step_log_likelihood
from anchorstats.adaptation.posterior import Posterior
from anchorstats.adaptation.scale import Scale
from anchorstats.glm.families import Family
from anchorstats.numerics.arrays import Floats, Ints
from anchorstats.numerics.rows import Rows


class Site(NamedTuple):
    """Labelled rows of one site. `level_spread` is as in `Evidence`."""

    rows: Rows
    family: Family | None
    level_spread: float = 0.0

    def centre(self, scale: Scale) -> Floats:
        return scale.centre(self.rows.regressors, self.rows.row_weights)

    def log_likelihood(self, scale: Scale, params: Floats) -> Floats:
        """Say how well each pair of prior variances explains a training site's errors."""
        if self.family is None:
            return self.evidence(scale, params).log_likelihood
        return one_step_log_likelihood(self.family, scale, self.rows, self._eta(params))

    def posterior(self, scale: Scale, params: Floats, prior: Floats) -> Posterior:
        if self.family is None:
            return self.evidence(scale, params).posterior(prior)
        eta = self._eta(params)
        Z = self._whitened(scale)
        return laplace_posterior(self.family, scale, self.rows, eta=eta, Z=Z, prior=prior)

    def moves(self, scale: Scale, params: Floats, prior: Floats, draws: Ints) -> Floats:
        """Say how far every row's linear predictor moves, if each row of `draws` is labelled."""
        weighted = replace(self.rows, weights=self.rows.row_weights)
        stack = self._replace(rows=weighted.take(draws))
        if self.family is None:
            levels, along = stack.evidence(scale, params).mean(prior)
        else:
            each = [self._replace(rows=self.rows.take(draw)) for draw in draws]
            posteriors = [site.posterior(scale, params, prior) for site in each]
            levels = np.array([posterior.level for posterior in posteriors])
            along = np.array([posterior.slopes for posterior in posteriors])
        slopes = scale.slopes(along)
        at_zero = scale.unit * levels - (slopes * stack.centre(scale)).sum(axis=1)
        return slopes @ self.rows.regressors.T + at_zero[:, None]

    def _whitened(self, scale: Scale) -> Floats:
        return scale.whitened(self.rows.regressors - self.centre(scale)[..., None, :])

    def _eta(self, params: Floats) -> Floats:
        eta = self.rows.regressors @ params
        return eta if self.rows.offset is None else eta + self.rows.offset

    def evidence(self, scale: Scale, params: Floats) -> Evidence:
        residuals = self.rows.outcome - self.rows.regressors @ params
        return Evidence.of_rows(
            self._whitened(scale),
            residuals / scale.unit,
            self.rows.row_weights / scale.mean_weight,
            has_level=scale.has_level,
            level_spread=self.level_spread,
        )
