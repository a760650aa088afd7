"""What a site's residuals say of its level and slopes, in closed form.

Z is centred, so the level and each of Z's principal directions are independent one-dimensional
problems. One with information d and score b, under the prior variance τ, has the posterior
variance v = τ/(1 + τd) and the mean vb. It adds log(1 + τd) to log det V, and takes vb² from
residualᵀ V⁻¹ residual.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from anchorstats.adaptation.posterior import Posterior
from anchorstats.adaptation.prior import GRID_AXES, VARIANCES, updated
from anchorstats.numerics.arrays import Floats, times, transposed

# The new site's s² is scaled inverse χ² about 1, with so many degrees of freedom.
NOISE_DF = 4


@dataclass(frozen=True, eq=False)
class Evidence:
    """Weighted sums over a site's rows, in the units of `Scale`. Leading axes run over sites.

    `weight` is Σw and `total` is Σwr, both zero for a model with no level. `squares` is Σwr².
    ZᵀWZ has the eigenvalues `information` along the columns of `directions`, where ZᵀWr is `score`.
    `level_spread` adds to τ₀, for a site whose absorbed effect is unknown.
    """

    count: Floats
    weight: Floats
    total: Floats
    squares: Floats
    information: Floats
    score: Floats
    directions: Floats
    level_spread: float = 0.0

    @classmethod
    def of_rows(
        cls, Z: Floats, residuals: Floats, weights: Floats, *, has_level: bool, level_spread: float
    ) -> "Evidence":
        """Read a site, or a stack of them. With a level, Z must be centred by these weights."""
        roots = np.sqrt(weights)
        left, sizes, right = np.linalg.svd(roots[..., None] * Z, full_matrices=False)
        of_level = weights if has_level else np.zeros(weights.shape)
        return cls(
            count=np.asarray(float(Z.shape[-2])),
            weight=np.asarray(of_level.sum(axis=-1)),
            total=np.asarray((of_level * residuals).sum(axis=-1)),
            squares=np.asarray((weights * residuals**2).sum(axis=-1)),
            information=sizes**2,
            score=sizes * times(transposed(left), roots * residuals),
            directions=transposed(right),
            level_spread=level_spread,
        )

    @cached_property
    def _level_variances(self) -> Floats:
        """The level's posterior variance under each τ₀, over s²."""
        prior = VARIANCES + self.level_spread
        return prior / (1 + prior * self.weight[..., None])

    @cached_property
    def _slope_variances(self) -> Floats:
        """The same under each τ₁, with a last axis for the directions."""
        prior = VARIANCES[:, None]
        return prior / (1 + prior * self.information[..., None, :])

    @cached_property
    def _log_det(self) -> Floats:
        of_level = np.log1p((VARIANCES + self.level_spread) * self.weight[..., None])
        of_slopes = np.log1p(VARIANCES[:, None] * self.information[..., None, :]).sum(axis=-1)
        return of_level[..., :, None] + of_slopes[..., None, :]

    @cached_property
    def _explained(self) -> Floats:
        """How far residualᵀ V⁻¹ residual falls short of `squares`."""
        by_level = self._level_variances * self.total[..., None] ** 2
        by_slopes = (self._slope_variances * self.score[..., None, :] ** 2).sum(axis=-1)
        return by_level[..., :, None] + by_slopes[..., None, :]

    @cached_property
    def _noise_sum(self) -> Floats:
        """The sum of squares of s²'s posterior, which has `count + NOISE_DF` degrees of freedom."""
        return NOISE_DF + np.maximum(self.squares[..., None, None] - self._explained, 0.0)

    @cached_property
    def log_likelihood(self) -> Floats:
        """That of each pair, with s² integrated out."""
        df = self.count[..., None, None] + NOISE_DF
        return -0.5 * self._log_det - 0.5 * df * np.log(self._noise_sum)

    @property
    def log_likelihood_at_known_noise(self) -> Floats:
        """That of each pair if s² is 1, as it is for a family's working residuals."""
        return -0.5 * self._log_det + 0.5 * self._explained

    def mean(self, prior: Floats) -> tuple[Floats, Floats]:
        """Give the posterior means of the level and of Z's coefficients, for any stack of sites."""
        weights = updated(prior, self.log_likelihood)
        level_axis, slope_axis = GRID_AXES
        level = (weights.sum(slope_axis) * self._level_variances).sum(axis=-1) * self.total
        along = (weights.sum(level_axis)[..., None] * self._slope_variances).sum(-2) * self.score
        return level, (self.directions @ along[..., None])[..., 0]

    def posterior(self, prior: Floats) -> Posterior:
        """Give one site's whole posterior."""
        weights = updated(prior, self.log_likelihood)
        noises = self._noise_sum / (self.count + NOISE_DF - 2)
        variances = np.empty((*weights.shape, 1 + len(self.score)))
        variances[:, :, 0] = self._level_variances[:, None] if self.weight else 0.0
        variances[:, :, 1:] = self._slope_variances
        return Posterior.mixture(
            weights,
            means=variances * np.append(self.total, self.score),
            mean_cov=np.diag(np.tensordot(weights * noises, variances, axes=2)),
            noises=noises,
            directions=self.directions,
        )
