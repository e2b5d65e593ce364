"""The paper's chi-square CUSUM detector."""

import math

import numpy as np

from gps_resilience.estimation.resilient_filter import Gaussian


class Cusum:
    """S_k = δ S_{k-1} + d' (P^d)^-1 d, against χ²(α) / (1 - δ) for two degrees of freedom."""

    def __init__(self, significance: float, forgetting: float) -> None:
        self.threshold = -2 * math.log(significance) / (1 - forgetting)
        self.statistic = 0.0
        self._forgetting = forgetting

    def fires(self, attack: Gaussian) -> bool:
        distance = float(attack.mean @ np.linalg.solve(attack.covariance, attack.mean))
        self.statistic = self._forgetting * self.statistic + distance
        return self.statistic > self.threshold
