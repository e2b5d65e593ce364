"""What an estimator that is restarted in flight needs, so that it does not start from a spoof."""

import math

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, model_validator

from gps_resilience.estimation.navigation.state import SIZE, NoiseLevels
from gps_resilience.geometry.rotations import Quaternion
from gps_resilience.records import Reason

LARGEST, ROUNDING = 1e15, 1e-9


class Checkpoint(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    time_s: float
    mean: list[float] = Field(min_length=SIZE, max_length=SIZE)
    covariance: list[float] = Field(min_length=SIZE**2, max_length=SIZE**2)
    from_autopilot: Quaternion
    levels: NoiseLevels
    alarm: Reason | None
    evidence: dict[str, float]
    is_anchor_false: bool = False

    @model_validator(mode="after")
    def _is_a_state(self) -> "Checkpoint":
        """Checks the numbers, since a file of the first release has no checksum."""
        covariance = np.reshape(self.covariance, (SIZE, SIZE))
        if max(map(abs, (*self.mean, *self.covariance, *self.levels[:4]))) > LARGEST:
            raise ValueError("a number is out of range")
        if np.linalg.eigvalsh(covariance + covariance.T)[0] < -ROUNDING * np.abs(covariance).max():
            raise ValueError("a variance is negative")
        if min(*self.levels[:4], *self.levels.aliasing_rad2ps) < 0 or abs(math.hypot(*self.from_autopilot) - 1) > 0.01:
            raise ValueError("a noise level is negative, or the attitude is no rotation")
        return self
