"""The designs of the coverage study for binary, count and cost outcomes."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import scipy

from anchorstats import Target
from anchorstats.simulate import GeneralizedSCM

N_SITES = 20
# The intervention that a target describes: the two anchors' means and variances.
SHIFT = Target([1, -0.5], [2, 1.5])
# A target of sites gives the last site four times the share of the first.
SITE_SHARES = np.linspace(1, 4, N_SITES) / np.linspace(1, 4, N_SITES).sum()
# The search for the true worst case over sites climbs from the best of these directions.
ANGLES = np.linspace(0, 2 * np.pi, 16, endpoint=False)


def confounded(
    family: str, intercept: float, own_sd: float = 0.0, shape: float | None = None
) -> GeneralizedSCM:
    """Three regressors, a hidden confounder, and two anchors that act on all and on the outcome.

    `own_sd` is that of the noise that is added on the link scale. Half of each proxy is noise.
    """
    # The variables are Y, three regressors and the confounder.
    B = np.zeros((5, 5))
    B[0, 1:] = [0.25, -0.2, 0.1, 0.2]
    B[1:4, 4] = [0.5, 0.5, -0.5]
    M = [[0.2, -0.1], [0.8, 0.0], [0.0, 0.8], [0.4, 0.4], [0.3, 0.3]]
    noise_cov = np.diag([own_sd**2, 1, 1, 1, 1])
    return GeneralizedSCM(
        B, M, 3, family, intercept=intercept, shape=shape, proxy_sd=1, noise_cov=noise_cov
    )


def _site_anchors() -> np.ndarray:
    """Give each site its anchors, with a mean of zero and the identity as their covariance."""
    drawn = np.random.default_rng(0).standard_normal((N_SITES, 2))
    orthonormal, _ = np.linalg.qr(drawn - drawn.mean(axis=0))
    return np.sqrt(N_SITES) * orthonormal


SITE_ANCHORS = _site_anchors()


@dataclass(frozen=True)
class Design:
    """With `by_site`, the anchors are constant within fixed sites, and only the site is seen."""

    title: str
    family: str
    intercept: float
    own_sd: float = 0.0
    shape: float | None = None
    by_site: bool = False

    @property
    def scm(self) -> GeneralizedSCM:
        return confounded(self.family, self.intercept, self.own_sd, self.shape)

    def sample(self, n: int, rng: np.random.Generator) -> pd.DataFrame:
        scm = self.scm
        if not self.by_site:
            return scm.sample(n, rng=rng)
        sizes = rng.multinomial(n, np.full(N_SITES, 1 / N_SITES))
        sites = [
            scm.sample(size, shift=anchors, rng=rng)
            for size, anchors in zip(sizes, SITE_ANCHORS, strict=True)
        ]
        site = pd.Categorical(np.repeat(np.arange(N_SITES), sizes))
        in_order = pd.concat(sites, ignore_index=True).assign(site=site)
        # Once shuffled, any run of these rows is a sample too.
        return in_order.sample(frac=1, random_state=rng, ignore_index=True)

    def target(self, observed: str) -> Target:
        """Describe the shift in the terms of what is observed."""
        if self.by_site:
            # These are the mean and the covariance of the sites' dummies.
            return Target(SITE_SHARES, np.diag(SITE_SHARES) - np.outer(SITE_SHARES, SITE_SHARES))
        return SHIFT if observed == "anchor" else self.scm.proxy_target(SHIFT)

    def true_risk(self, params: pd.Series, asked: float | str) -> float:
        """Give a predictor's true deviance, under a λ or under the "target"."""
        if self.by_site:
            return self._true_risk_by_site(params, asked)
        if isinstance(asked, str):
            return self.scm.risk(params, SHIFT)
        return self.scm.worst_case_risk(params, asked)

    def _true_risk_by_site(self, params: pd.Series, asked: float | str) -> float:
        scm = self.scm
        values = params[["Intercept", "x1", "x2", "x3"]].to_numpy()

        def site_risks(move: np.ndarray) -> np.ndarray:
            return np.array([scm.risk(values, anchors + move) for anchors in SITE_ANCHORS])

        if isinstance(asked, str):
            return float(SITE_SHARES @ site_risks(np.zeros(2)))

        def depth(polar: tuple[float, float]) -> float:
            radius, angle = polar
            move = np.sqrt(asked) * radius * np.array([np.cos(angle), np.sin(angle)])
            return -site_risks(move).mean()

        start = min(((1.0, angle) for angle in ANGLES), key=depth)
        return -scipy.optimize.minimize(depth, start, bounds=[(-1, 1), (None, None)]).fun


DESIGNS = [
    Design("logit", "binomial", intercept=-0.5),
    Design("probit", "probit", intercept=-0.5),
    Design("Poisson", "poisson", intercept=0.5),
    Design("gamma", "gamma", intercept=7.0, shape=2.0),
    Design("rare logit", "binomial", intercept=-3.2),
    Design("overdispersed Poisson", "poisson", intercept=0.5, own_sd=0.7),
    Design("logit, 20 sites", "binomial", intercept=-0.5, by_site=True),
    Design("Poisson, 20 sites", "poisson", intercept=0.5, by_site=True),
]
