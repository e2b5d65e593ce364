"""What an estimator that is restarted in flight needs, so that it does not start from a spoof."""

from pydantic import BaseModel, ConfigDict, Field

from gps_resilience.estimation.navigation.state import SIZE, Levels
from gps_resilience.records import Reason
from gps_resilience.spatial import Quaternion


class Checkpoint(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    time_s: float
    mean: list[float] = Field(min_length=SIZE, max_length=SIZE)
    covariance: list[float] = Field(min_length=SIZE**2, max_length=SIZE**2)
    from_autopilot: Quaternion
    levels: Levels
    alarm: Reason | None
    evidence: dict[str, float]
    is_anchor_false: bool = False
