"""Raw accelerometer samples and PX4's attitude, integrated into one change of velocity per step."""

import math
from collections.abc import Sequence

from gps_resilience.px4.frames import anticlockwise_yaw_rad, from_ned, rotate
from gps_resilience.records import FAULT_VARIANCE_M2PS2, STEP_S, TUMBLE_VARIANCE_M2PS2, ImuStep

MAX_HOLD_S = 0.05  # a sample stands for this long; the rest of a longer interval is a gap
GAP_SIGMA_MPS2 = 2.0
MAX_ATTITUDE_AGE_S = 1.0
MAX_FORCE_MPS2 = 400.0
SPIN_RATE_RADPS = 6.0
TUMBLE_TILT_COSINE = math.cos(math.radians(70))
CLIPPING_SIGMA_MPS2 = 20.0
VIBRATION_SHARE = 0.01  # of the variance that vibration would add if it were white; most of it cancels


class ImuIntegrator:
    def __init__(self) -> None:
        self.to_map = 1 + 0j  # from the local meridian's frame
        self._attitude: Sequence[float] | None = None
        self._attitude_s = -math.inf
        self._reset_counter: int | None = None
        self._turned_rad = (0.0, 0.0, 0.0)  # by the gyro since that attitude, which logs hold at only 20 Hz
        self._time_s: float | None = None
        self._end_s = 0.0
        self._last_mps2 = self._smooth_mps2 = self._delta_mps = 0j
        self._variance_m2ps2 = self._doubt_mps = self._yaw_reset_rad = 0.0

    def add_attitude(
        self, time_s: float, quaternion: Sequence[float], reset_counter: int = 0, reset: Sequence[float] = (1, 0, 0, 0)
    ) -> None:
        if not 0.99 < math.hypot(*quaternion) < 1.01:
            return
        if self._reset_counter not in (None, reset_counter) and 0.99 < math.hypot(*reset) < 1.01:
            self._yaw_reset_rad += anticlockwise_yaw_rad(reset)
        self._attitude, self._attitude_s, self._reset_counter = quaternion, time_s, reset_counter
        self._turned_rad = (0.0, 0.0, 0.0)

    def add_sample(
        self, time_s: float, gyro_radps: Sequence[float], force_mps2: Sequence[float], clipping: bool = False
    ) -> list[ImuStep]:
        """Integrates over stamp differences, since DDS drops samples. Returns the steps that this sample completes."""
        rate_radps = math.hypot(*gyro_radps)
        usable = math.hypot(*force_mps2) < MAX_FORCE_MPS2 and rate_radps < 100
        if not usable or self._attitude is None or time_s - self._attitude_s > MAX_ATTITUDE_AGE_S:
            return []
        if self._time_s is None:
            self._time_s, self._end_s = time_s, (math.floor(time_s / STEP_S + 1e-6) + 1) * STEP_S
        interval_s = time_s - self._time_s
        if interval_s <= 0:
            return []

        acceleration_mps2 = self._acceleration(
            self._attitude, gyro_radps, force_mps2, min(interval_s, time_s - self._attitude_s)
        )
        self._smooth_mps2 += (acceleration_mps2 - self._smooth_mps2) * min(interval_s / 0.05, 1.0)
        doubt_mps2 = CLIPPING_SIGMA_MPS2 if clipping else 0.0
        if interval_s > MAX_HOLD_S:
            doubt_mps2 += GAP_SIGMA_MPS2 * math.sqrt(interval_s / STEP_S)
        else:
            self._variance_m2ps2 += VIBRATION_SHARE * abs((acceleration_mps2 - self._smooth_mps2) * interval_s) ** 2
        _, i, j, _ = self._attitude
        if rate_radps > SPIN_RATE_RADPS:
            self._variance_m2ps2 = max(self._variance_m2ps2, FAULT_VARIANCE_M2PS2)
        if 1 - 2 * (i * i + j * j) < TUMBLE_TILT_COSINE:
            self._variance_m2ps2 = max(self._variance_m2ps2, TUMBLE_VARIANCE_M2PS2)
        if interval_s > MAX_HOLD_S:
            acceleration_mps2, self._last_mps2 = (acceleration_mps2 + self._last_mps2) / 2, acceleration_mps2
        else:
            self._last_mps2 = self._smooth_mps2

        steps: list[ImuStep] = []
        while True:
            part_s = min(time_s, self._end_s) - self._time_s
            self._delta_mps += acceleration_mps2 * part_s
            self._doubt_mps += doubt_mps2 * part_s
            self._time_s += part_s
            if time_s < self._end_s - 1e-6:
                return steps
            variance_m2ps2 = self._variance_m2ps2 + self._doubt_mps**2
            heading_rad = math.pi / 2 + anticlockwise_yaw_rad(self._attitude)
            steps.append(ImuStep(self._end_s, self._delta_mps, variance_m2ps2, heading_rad, self._yaw_reset_rad))
            self._delta_mps, self._variance_m2ps2, self._doubt_mps, self._yaw_reset_rad = 0j, 0.0, 0.0, 0.0
            self._end_s = round(self._end_s / STEP_S + 1) * STEP_S

    def _acceleration(
        self, attitude: Sequence[float], gyro_radps: Sequence[float], force_mps2: Sequence[float], turning_s: float
    ) -> complex:
        turning_s = min(max(turning_s, 0.0), MAX_HOLD_S)
        a, b, c = self._turned_rad
        a, b, c = a + gyro_radps[0] * turning_s, b + gyro_radps[1] * turning_s, c + gyro_radps[2] * turning_s
        self._turned_rad = (a, b, c)
        x, y, z = force_mps2
        north, east, _ = rotate(attitude, x + b * z - c * y, y + c * x - a * z, z + a * y - b * x)
        return from_ned(north, east) * self.to_map
