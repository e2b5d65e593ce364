"""The paper's Algorithm 1, the unscented update with a window of outputs, for many hypotheses at once."""

from collections.abc import Callable

import numpy as np

from gps_resilience.geometry.planar import Floats


def windowed_update(
    means: Floats, covariances: Floats, outputs: Floats, predict: Callable[[Floats], Floats], noise: Floats
) -> tuple[Floats, Floats, Floats]:
    """Returns the new means (H, n), covariances (H, n, n) and the log-likelihood (H) of the outputs (M).

    `predict` takes sigma points (H, 2n, n) to outputs (H, 2n, M), pairing each output with the vehicle's position at
    its own time. The points are x ± sqrt(n P), with equal weights; K = P^xy (P^y)^-1 and P = P - K P^y K'.
    """
    size = means.shape[1]
    roots = np.linalg.cholesky(size * covariances).transpose(0, 2, 1)
    spread = np.concatenate([roots, -roots], axis=1)
    predicted = predict(means[:, None] + spread)
    expected = predicted.mean(axis=1)
    deviation = predicted - expected[:, None]
    transposed = deviation.transpose(0, 2, 1) / (2 * size)
    # Whitening by P^y's Cholesky factor keeps the covariance symmetric and gives the likelihood for free.
    factor = np.linalg.cholesky(transposed @ deviation + noise)
    whitened = np.linalg.solve(factor, np.concatenate([transposed @ spread, (outputs - expected)[..., None]], axis=2))
    cross, residual = whitened[..., :-1].transpose(0, 2, 1), whitened[..., -1:]
    log_likelihood = -0.5 * (residual**2).sum(axis=(1, 2)) - np.log(factor.diagonal(axis1=1, axis2=2)).sum(axis=1)
    shrunk = covariances - cross @ whitened[..., :-1] + 1e-9 * np.eye(size)
    return means + (cross @ residual)[..., 0], shrunk, log_likelihood
