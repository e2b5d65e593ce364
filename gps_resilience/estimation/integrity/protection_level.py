"""The error bound: the filter's own bound, plus the solution separation under each fault that is not yet ruled out."""

from gps_resilience.estimation.integrity.states import State
from gps_resilience.estimation.navigation.navigator import Navigator
from gps_resilience.records import STEP_S

UNSEEN_MPS = 1.0  # a carry-off that is faster than this is noticed
SLIP_RATIO = 2.0  # in multipath the velocity errs too, and may hide half of the slide
UNSEEN_M = 1.5  # a smaller slide or step does not show
FORGETTING_MPS = 0.02  # a fix that has slid may stay there for minutes
# To rotor drag, a shift of the wind is a change of speed. The IMU tells them apart for only so long.
WIND_SHIFT_MPS, INERTIAL_S = 0.8, 25.0


class ProtectionLevel:
    def __init__(self, navigator: Navigator) -> None:
        self._navigator = navigator
        self.offset_m = 0j  # trusted fixes have stepped by this, and either side of the step may be the true one
        self._slid_m = 0.0  # their position has lately crept from their velocity, and either may be the true one
        # The error that false fixes may have added, while their motion is used.
        self._carried_m = self._carrying_mps = 0.0
        self._misled_m = self._blind_s = 0.0  # `_misled_m` is what an aiding sensor or the wind may have added

    def slide(self, slip_m: complex, interval_s: float) -> None:
        slid_m = SLIP_RATIO * abs(slip_m) - self._navigator.levels.accuracy_m
        self._slid_m = max(slid_m, self._slid_m - FORGETTING_MPS * interval_s)

    def readmit(self, seen_mps: float) -> None:
        """The motion of false fixes is used, though it was seen to differ from ours by this much."""
        self._carrying_mps = UNSEEN_MPS + seen_mps

    def reanchor(self, offset_m: complex) -> None:
        self.offset_m, self._carried_m, self._misled_m = offset_m, 0.0, 0.0

    def advance(self, state: State, sensor_error_mps: float | None, placed_m: float | None) -> None:
        """Advances by one STEP_S. `sensor_error_mps` is None unless an aiding sensor replaces GPS.

        A position from a sensor ends what has drifted, but a large move that it has made awaits a second.
        """
        self._carried_m += self._carrying_mps * STEP_S * (state is State.VELOCITY_ONLY)
        self._blind_s = self._blind_s + STEP_S if sensor_error_mps is None and not state.is_in_use else 0.0
        uncertainty_mps = (sensor_error_mps or 0.0) + WIND_SHIFT_MPS * (self._blind_s > INERTIAL_S)
        self._misled_m = self._misled_m + uncertainty_mps * STEP_S if placed_m is None else placed_m

    @property
    def separation_m(self) -> float:
        """An attack, multipath and a fault of another sensor are independent, so their errors add."""
        return max(abs(self.offset_m), self._carried_m) + max(UNSEEN_M, self._slid_m) + self._misled_m

    @property
    def bound_m(self) -> float:
        return self._navigator.state.error_bound_m(self._navigator.levels.accuracy_m) + self.separation_m
