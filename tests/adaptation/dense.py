"""The definition of `adapt`, with whole matrices and a general optimiser."""

from itertools import product

import numpy as np
import scipy

TAUS = [0.0, *(10 ** np.arange(-3, 1.01, 0.5))]
PAIRS = list(product(TAUS, TAUS))
SHARE = {tau: 0.5 if tau == 0 else 0.5 / 9 for tau in TAUS}
VAGUE = np.array([SHARE[level] * SHARE[slopes] for level, slopes in PAIRS])


def normalised(prior, log_likelihoods):
    weights = prior * np.exp(log_likelihoods - np.max(log_likelihoods))
    return weights / weights.sum()


def whitener(X, weights, *, intercept=True):
    """The inverse root of the training covariance of regressors that exclude any constant."""
    centred = X - np.average(X, axis=0, weights=weights) if intercept else X
    cov = centred.T @ (weights[:, None] * centred) / weights.sum()
    return np.linalg.inv(scipy.linalg.sqrtm(cov))


def columns(X, weights, white, intercept):
    """Give [1, Z], and the matrix from (c, g) to the change in the intercept and the slopes."""
    centre = np.average(X, axis=0, weights=weights) * intercept
    to_params = scipy.linalg.block_diag(1.0, white)
    to_params[0, 1:] = -centre @ white
    return np.column_stack([np.full(len(X), float(intercept)), (X - centre) @ white]), to_params


def prior_variances(pair, p, intercept=True, spread=0.0):
    return np.array([(pair[0] + spread) * intercept, *[pair[1] / p] * p])


def linear(X, residuals, weights, *, sigma, white, prior=VAGUE, intercept=True, spread=0.0):
    """Give the change in the parameters, its covariance, and the pairs' log likelihoods."""
    m, p = X.shape
    A, to_params = columns(X, weights, white, intercept)
    r = residuals / sigma
    log_likelihoods, means, covs = [], [], []
    for pair in PAIRS:
        D = np.diag(prior_variances(pair, p, intercept, spread))
        V = np.diag(1 / weights) + A @ D @ A.T
        squares = 4 + r @ np.linalg.solve(V, r)
        log_likelihoods.append(-np.linalg.slogdet(V)[1] / 2 - (m + 4) / 2 * np.log(squares))
        means.append(D @ A.T @ np.linalg.solve(V, r))
        covs.append((D - D @ A.T @ np.linalg.solve(V, A @ D)) * squares / (m + 2))
    mean, cov = mixture(normalised(prior, np.array(log_likelihoods)), means, covs)
    to_params = sigma * to_params
    return to_params @ mean, to_params @ cov @ to_params.T, np.array(log_likelihoods)


def mixture(weights, means, covs):
    mean = weights @ np.array(means)
    seconds = [cov + np.outer(own, own) for own, cov in zip(means, covs, strict=True)]
    return mean, np.tensordot(weights, seconds, axes=1) - np.outer(mean, mean)


def generalised(X, model, params, *, dispersion, mean_weight, white):
    """The same by Laplace's method, for statsmodels' GLM of the new rows."""
    p = X.shape[1]
    _, to_params = columns(X, np.ones(len(X)), white, True)
    to_params *= np.sqrt(dispersion / mean_weight)
    log_likelihoods, means, covs = [], [], []
    for pair in PAIRS:
        root = to_params * np.sqrt(prior_variances(pair, p))

        def gradient(u, root=root):
            return u - root.T @ model.score(params + root @ u, scale=dispersion)

        def hessian(u, root=root):
            return np.eye(p + 1) - root.T @ model.hessian(params + root @ u, dispersion) @ root

        u = scipy.optimize.root(gradient, np.zeros(p + 1), jac=hessian, tol=1e-12).x
        deviance = model.family.deviance(model.endog, model.predict(params + root @ u))
        log_det = np.linalg.slogdet(hessian(u))[1]
        log_likelihoods.append(-(deviance / dispersion + u @ u + log_det) / 2)
        means.append(root @ u)
        covs.append(root @ np.linalg.inv(hessian(u)) @ root.T)
    return mixture(normalised(VAGUE, np.array(log_likelihoods)), means, covs)
