"""The training fit's units, in which a new site's rows are measured."""

from dataclasses import dataclass

import numpy as np

from anchorstats.numerics.arrays import Floats, times, transposed


@dataclass(frozen=True, eq=False)
class Scale:
    """What must be known of the training rows to adapt a fit. It holds none of them.

    `dispersion` is σ², or a family's dispersion, and `fisher_weight` is w̄, which is 1 for a linear
    fit. `whitening` is a matrix that makes the regressors uncorrelated with variance 1, or under a
    penalty a vector of 1 over their standard deviations, with 0 for a column that never varies.
    `constant` weights the regressors to a column of ones, and is zero if nothing does. The model
    `has_level` if it has a constant or absorbed effects.
    """

    dispersion: float
    fisher_weight: float
    mean_weight: float
    whitening: Floats
    constant: Floats
    has_level: bool

    @property
    def unit(self) -> float:
        """The size of the noise on the scale of the linear predictor."""
        return float(np.sqrt(self.dispersion / self.fisher_weight))

    @property
    def n_slopes(self) -> int:
        if self.whitening.ndim == 1:
            return int(np.count_nonzero(self.whitening))
        return self.whitening.shape[1]

    def centre(self, regressors: Floats, weights: Floats) -> Floats:
        """Give the point at which the level is measured: the rows' mean, or zero with no level."""
        if not self.has_level:
            return np.zeros((*regressors.shape[:-2], regressors.shape[-1]))
        return times(transposed(regressors), weights) / weights.sum(axis=-1, keepdims=True)

    def whitened(self, deviations: Floats) -> Floats:
        """Give Z/√p, whose coefficients have the prior variance τ₁, for rows less their centre."""
        per_slope = self.whitening / np.sqrt(max(self.n_slopes, 1))
        return deviations * per_slope if per_slope.ndim == 1 else deviations @ per_slope

    def slopes(self, coefficients: Floats) -> Floats:
        """Turn coefficients of `whitened`, along the last axis, into those of the regressors."""
        per_slope = self.unit * self.whitening / np.sqrt(max(self.n_slopes, 1))
        return coefficients * per_slope if per_slope.ndim == 1 else coefficients @ per_slope.T

    def change(self, level: Floats, coefficients: Floats, centre: Floats) -> Floats:
        """Give the change in the parameters. The constant keeps the level's change at `centre`."""
        slopes = self.slopes(coefficients)
        at_zero = self.unit * level - (slopes * centre).sum(axis=-1)
        return slopes + at_zero[..., None] * self.constant
