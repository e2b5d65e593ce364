"""The simulated PX4's land detector. It needs its thrust to run down, and EKF2 to believe that it stands still."""

from gps_resilience.records import STEP_S

LOW_THROTTLE_S, LANDED_S = 2.0, 4.0  # of pushing down against the ground
DISARMING_S = 2.0  # COM_DISARM_LAND
MOVING_MPS = 1.5  # LNDMC_XY_VEL_MAX


class LandDetector:
    def __init__(self) -> None:
        self.landed, self._pushed_s, self._still_s, self._landed_s = True, 0.0, 0.0, 0.0

    @property
    def has_low_throttle(self) -> bool:
        return self.landed or self._pushed_s >= LOW_THROTTLE_S

    @property
    def may_disarm(self) -> bool:
        return self._landed_s >= DISARMING_S

    def update(self, on_ground: bool, climb_mps: float, believed_mps: float, in_offboard: bool) -> None:
        """Under acceleration setpoints it notices no landing."""
        pushes = on_ground and climb_mps < 0
        self._pushed_s = self._pushed_s + STEP_S if pushes else 0.0
        self._still_s = self._still_s + STEP_S if believed_mps < MOVING_MPS and not in_offboard else 0.0
        self.landed = on_ground and (self.landed or (self._pushed_s >= LANDED_S and self._still_s >= 1.0))
        self._landed_s = self._landed_s + STEP_S if self.landed and pushes else 0.0
