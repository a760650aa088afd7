"""The paper's structural models. Rows and columns run over (Y, X, H)."""

import numpy as np

from anchorstats import Target
from anchorstats.simulate import LinearSCM

LAM = 5
NU = [-2.83, 0.35, 0.71]
SHIFT = Target(mean=[0, 2], cov=[2, 1])
_M = [[2, 1], [0, 1], [2, 2], [0, 3]]
# The covariance of (Y, X, W) in the example of a set that cannot be identified.
OBSERVED = np.array([[9.0, 3, 2], [3, 9, 1], [2, 1, 9]])


def noise_for(ratio: float) -> float:
    """Give the noise that leaves a proxy of a standard anchor this signal-to-variance ratio."""
    return float(np.sqrt(1 / ratio - 1))


def three_anchors(ratio: float) -> LinearSCM:
    """Sections 5.1 and 5.2."""
    B = np.zeros((5, 5))
    B[0], B[3] = [0, -2, 2, 0, 1], [3, 0, 0, 0, 1]
    M = [[1, 0, -2], [0, 2, 1], [-1, 3, 0], [2, 2, -3], [0, -2, 2]]
    return LinearSCM(B, M, 3, proxy_sd=noise_for(ratio))


def causes_and_effects() -> LinearSCM:
    """Section 5.3: x1 to x3 cause y, and x4 to x6 are its effects, with noisier proxies."""
    B, M = np.zeros((7, 7)), np.zeros((7, 12))
    B[0, 1:4], B[4:, 0], M[1:4, :6], M[4:, 6:] = 1 / 4, 4, 1, 1
    return LinearSCM(B, M, 6, proxy_sd=[1] * 6 + [3] * 6)


def known_shift(proxy_sd: object = 0.0) -> LinearSCM:
    """Section 5.4."""
    B = [
        [0, -0.06, 0.07, 0.04],
        [0.05, 0, 0.19, 0.03],
        [0.11, -0.11, 0, 0.1],
        [-0.02, 0.02, 0.09, 0],
    ]
    return LinearSCM(B, _M, 2, proxy_sd=proxy_sd)


def feedback(ratio: float) -> LinearSCM:
    """The appendix's extra experiment."""
    B = [
        [0, -0.57, 0.73, 0.37],
        [0.53, 0, 1.91, 0.33],
        [1.14, -1.13, 0, 0.96],
        [-0.22, 0.16, 0.87, 0],
    ]
    return LinearSCM(B, _M, 2, proxy_sd=noise_for(ratio))


def lookalike(ratio: float) -> LinearSCM:
    """One of the models that all give `OBSERVED`, whatever the proxy's ratio."""
    signal = OBSERVED[2, 2] * ratio
    effects = OBSERVED[:2, 2:] / signal
    noise = OBSERVED[:2, :2] - signal * effects @ effects.T
    sd = np.sqrt(OBSERVED[2, 2] - signal)
    return LinearSCM(np.zeros((2, 2)), effects, 1, anchor_cov=signal, noise_cov=noise, proxy_sd=sd)
