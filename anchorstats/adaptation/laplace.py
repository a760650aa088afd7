"""The posterior of a site's level and slopes under a family's own likelihood, by Laplace's method.

Under each pair of prior variances, write (c, g) as their prior standard deviations times u. Then
the negative log posterior is ½ Σ w d(y, η)/dispersion + ½ uᵀu, which is convex, and is well defined
even where a prior variance is zero.
"""

from dataclasses import dataclass

import numpy as np

from anchorstats.adaptation.evidence import Evidence
from anchorstats.adaptation.posterior import Posterior
from anchorstats.adaptation.prior import VAGUE, VARIANCES, updated
from anchorstats.adaptation.scale import Scale
from anchorstats.errors import ConvergenceError
from anchorstats.glm.families import Family
from anchorstats.numerics.arrays import BATCH_CELLS, Floats
from anchorstats.numerics.rows import Rows

# Newton's method stops when a step promises to lower the objective by under this much, in nats.
SETTLED = 1e-14
# An objective is known only to this share of its size, so a step may raise it by as much.
ROUNDING_SHARE = 1e-12
# A log link's predictor that is far too high falls by only 1 in each step, and overflows at 710.
MOST_STEPS = 1000
MOST_HALVINGS = 200


@dataclass(frozen=True, eq=False)
class _Site:
    """The likelihood of some rows. `columns` move η by one unit of c or of a direction of g."""

    family: Family
    outcome: Floats
    eta: Floats
    precisions: Floats
    columns: Floats

    def objective(self, u: Floats, deviations: Floats) -> Floats:
        eta = self.eta + (u * deviations) @ self.columns.T
        # A trial step may overflow. It is then halved like any other that does not help.
        with np.errstate(over="ignore", invalid="ignore"):
            deviance = self.family.deviance(self.outcome, eta) @ self.precisions
        return (deviance + (u**2).sum(axis=1)) / 2

    def derivatives(self, u: Floats, deviations: Floats) -> tuple[Floats, Floats]:
        """Give the objective's gradients and Hessians."""
        score = self.family.score(self.outcome, self.eta + (u * deviations) @ self.columns.T)
        gradient = u - deviations * ((score.residual * self.precisions) @ self.columns)
        weighted = (score.weight * self.precisions)[:, None, :] * self.columns.T
        information = deviations[:, :, None] * (weighted @ self.columns) * deviations[:, None, :]
        return gradient, information + np.eye(u.shape[1])

    def modes(self, deviations: Floats) -> tuple[Floats, Floats, Floats]:
        """Give the minimum, u and the Hessian, for each row of prior standard deviations."""
        u = np.zeros(deviations.shape)
        value = self.objective(u, deviations)
        if not np.isfinite(value).all():
            raise ConvergenceError(
                "The fit's deviance overflows on the new rows. Check the units of their regressors "
                "and of any offset."
            )
        for _ in range(MOST_STEPS):
            gradient, hessian = self.derivatives(u, deviations)
            step = -np.linalg.solve(hessian, gradient[..., None])[..., 0]
            promised = -(step * gradient).sum(axis=1) / 2
            if (promised < SETTLED * (1 + np.abs(value))).all():
                return value, u + step, hessian
            u, value = self._descended(u, step, value, deviations)
        raise ConvergenceError("Adapting to the new rows did not converge. Check their units.")

    def _descended(
        self, u: Floats, step: Floats, value: Floats, deviations: Floats
    ) -> tuple[Floats, Floats]:
        """Halve each step until it does not raise its objective."""
        limit = value + ROUNDING_SHARE * np.abs(value)
        for _ in range(MOST_HALVINGS):
            tried = self.objective(u + step, deviations)
            helps = tried <= limit
            if helps.all():
                return u + step, tried
            step = np.where(helps[:, None], step, step / 2)
        return u, value


def laplace_posterior(
    family: Family, scale: Scale, rows: Rows, *, eta: Floats, Z: Floats, prior: Floats
) -> Posterior:
    """Give the posterior from rows whose linear predictor is now `eta`."""
    directions = np.linalg.svd(Z, full_matrices=False)[2].T
    columns = scale.unit * np.column_stack([np.ones(len(Z)), Z @ directions])
    precisions = rows.row_weights / (scale.mean_weight * scale.dispersion)
    site = _Site(family, rows.outcome, eta, precisions, columns)

    size = columns.shape[1]
    on_grid = np.empty((*VAGUE.shape, size))
    on_grid[:, :, 0] = np.sqrt(VARIANCES)[:, None] if scale.has_level else 0.0
    on_grid[:, :, 1:] = np.sqrt(VARIANCES)[:, None]
    deviations = on_grid.reshape(VAGUE.size, size)

    n_batches = min(VAGUE.size, 1 + VAGUE.size * columns.size // BATCH_CELLS)
    found = [site.modes(batch) for batch in np.array_split(deviations, n_batches)]
    values, u, hessians = map(np.concatenate, zip(*found, strict=True))
    log_likelihood = -values - np.linalg.slogdet(hessians)[1] / 2
    weights = updated(prior, log_likelihood.reshape(VAGUE.shape))
    covs = deviations[:, :, None] * np.linalg.inv(hessians) * deviations[:, None, :]
    return Posterior.mixture(
        weights,
        means=(u * deviations).reshape(*VAGUE.shape, size),
        mean_cov=np.tensordot(weights.ravel(), covs, axes=1),
        noises=np.ones(VAGUE.shape),
        directions=directions,
    )


def one_step_log_likelihood(family: Family, scale: Scale, rows: Rows, eta: Floats) -> Floats:
    """Give each pair's log likelihood from one scoring step, which suits a whole training site."""
    fisher, _ = family.fisher(eta)
    # A row that is predicted with certainty has no weight, and no working residual.
    informs = fisher > np.finfo(float).tiny ** 0.5
    if not informs.any():
        return np.zeros(VAGUE.shape)
    rows = rows.take(informs)
    fisher = fisher[informs]
    working = family.score(rows.outcome, eta[informs]).residual / fisher
    weights = rows.row_weights / scale.mean_weight * fisher / scale.fisher_weight
    Z = scale.whitened(rows.regressors - scale.centre(rows.regressors, weights))
    evidence = Evidence.of_rows(
        Z, working / scale.unit, weights, has_level=scale.has_level, level_spread=0.0
    )
    return evidence.log_likelihood_at_known_noise
