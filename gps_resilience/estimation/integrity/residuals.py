"""Fixes less our estimate, and what the last few of them have in common."""

import math
from dataclasses import dataclass

WINDOW_S = 2.5
STEADY_MPS = 0.25


@dataclass(frozen=True)
class Residual:
    """A fix less our estimate, and how far apart the two may honestly be."""

    time_s: float
    position_m: complex
    velocity_mps: complex  # 0 if the receiver gives none
    sigma_m: float
    sigma_mps: float
    noise_m: float  # of the fix alone
    noise_mps: float


class Window:
    """The residuals of the last WINDOW_S. It is not full after a jump or a gap."""

    def __init__(self) -> None:
        self._residuals: list[Residual] = []
        self.is_full, self.mean_mps = False, 0j

    def add(self, residual: Residual) -> None:
        residuals, start_s = self._residuals, residual.time_s - WINDOW_S
        residuals.append(residual)
        while len(residuals) > 1 and residuals[1].time_s <= start_s:
            del residuals[0]
        self.is_full = residuals[0].time_s <= start_s
        self.mean_mps = sum(each.velocity_mps for each in residuals) / len(residuals)

    def age_s(self, earlier: Residual) -> float:
        return self._residuals[-1].time_s - earlier.time_s

    @property
    def mean_noise_mps(self) -> float:
        return self._residuals[-1].noise_mps / math.sqrt(len(self._residuals))

    @property
    def scatter_mps(self) -> float:
        return max(abs(each.velocity_mps - self.mean_mps) for each in self._residuals)

    @property
    def is_steady(self) -> bool:
        """The fixes' position has stopped creeping."""
        if not self.is_full:
            return False
        first, last = self._residuals[0], self._residuals[-1]
        return abs(last.position_m - first.position_m) < STEADY_MPS * WINDOW_S + last.noise_m
