"""Raw IMU samples, summed into one record per step. The gyro's own turn is kept apart from PX4's attitude."""

import cmath
import math
from collections.abc import Sequence

from gps_resilience.geometry.rotations import (
    Quaternion,
    Vector3,
    compose,
    from_rotation_vector,
    rotate,
    to_rotation_vector,
)
from gps_resilience.px4.frames import flip_attitude, flip_body
from gps_resilience.records import FAULT_VARIANCE_M2PS2, STEP_S, ImuStep, LandedState

MAX_HOLD_S = 0.05  # a sample stands for this long; the rest of a longer interval is a gap
SETTLING_S = 0.06  # after a gap, PX4's attitude may still be the one from before it
GAP_SIGMA_MPS2 = 2.0
MAX_ATTITUDE_AGE_S = 1.0
MAX_FORCE_MPS2, MAX_RATE_RADPS = 400.0, 100.0
SPIN_RATE_RADPS, TUMBLE_VARIANCE_M2PS2 = 6.0, 10.0
TUMBLE_TILT_COSINE = math.cos(math.radians(70))
CLIPPING_SIGMA_MPS2 = 20.0
INSTANCE_TILT_RAD = 0.002  # EKF2 resets only its yaw, so a jump of tilt is a change of instance
Sideways = tuple[complex, complex]  # the first two axes of the gyro, and of the accelerometer


def landed_state_of(landed: bool, armed: bool) -> LandedState:
    if not landed:
        return LandedState.FLYING
    return LandedState.GROUNDED if armed else LandedState.PARKED


class _Sums:
    """The sums of the present step, in PX4's body axes."""

    def __init__(self) -> None:
        self.turn_rad = self.impulse_mps = (0.0, 0.0, 0.0)
        self.delta_mps = 0j
        self.roll_rad2 = self.pitch_rad2 = self.force_m2ps2 = 0.0
        self.fault_m2ps2 = self.uncertainty_mps = self.reset_rad = 0.0
        self.imu_changed = False

    def add(self, rate_radps: Sequence[float], force_mps2: Sequence[float], interval_s: float) -> None:
        a, b, c = self.turn_rad
        p, q, r = rate_radps[0] * interval_s, rate_radps[1] * interval_s, rate_radps[2] * interval_s
        # Turns do not commute. Without the cross product, a wobble would add up to a drift.
        self.turn_rad = a + p + (b * r - c * q) / 2, b + q + (c * p - a * r) / 2, c + r + (a * q - b * p) / 2
        x, y, z = self.impulse_mps
        self.impulse_mps = (
            x + force_mps2[0] * interval_s,
            y + force_mps2[1] * interval_s,
            z + force_mps2[2] * interval_s,
        )

    def add_scatter(self, samples: list[Sideways], interval_s: float) -> None:
        """The second difference of three samples has six times their variance, and little of the true motion."""
        (rate_0, force_0), (rate_1, force_1), (rate_2, force_2) = samples
        turn_rad = (rate_0 - 2 * rate_1 + rate_2) * interval_s
        self.roll_rad2 += turn_rad.real**2 / 6
        self.pitch_rad2 += turn_rad.imag**2 / 6
        self.force_m2ps2 += abs((force_0 - 2 * force_1 + force_2) * interval_s) ** 2 / 6


class ImuIntegrator:
    def __init__(self) -> None:
        self.to_map = 1 + 0j  # from the local meridian's frame
        self.landed_state = LandedState.FLYING  # the default; on the ground, the drag model would simply not fit
        self._attitude: Sequence[float] | None = None
        self._attitude_s = self._gap_s = -math.inf
        self._reset_counter: int | None = None
        self._calibration: object = None
        self._turned_rad = (0.0, 0.0, 0.0)  # by the gyro since that attitude, which logs hold at only 20 Hz
        self._time_s: float | None = None
        self._end_s = 0.0
        self._recent: list[Sideways] = []
        self._smooth_mps2 = 0j
        self._sums = _Sums()

    @property
    def step_left_s(self) -> float:
        """From the last sample to the end of the step that is open."""
        return STEP_S if self._time_s is None else self._end_s - self._time_s

    def add_attitude(
        self, time_s: float, quaternion: Sequence[float], reset_counter: int = 0, reset: Sequence[float] = (1, 0, 0, 0)
    ) -> None:
        if not 0.99 < math.hypot(*quaternion) < 1.01:
            return
        if self._reset_counter not in (None, reset_counter) and 0.99 < math.hypot(*reset) < 1.01:
            north_rad, east_rad, down_rad = to_rotation_vector(reset)
            self._sums.reset_rad += math.hypot(north_rad, east_rad, down_rad)
            self._sums.imu_changed |= math.hypot(north_rad, east_rad) > INSTANCE_TILT_RAD
        self._attitude, self._attitude_s, self._reset_counter = quaternion, time_s, reset_counter
        self._turned_rad = (0.0, 0.0, 0.0)

    def set_calibration(self, counts: object) -> None:
        """PX4's calibration counters change with the IMU in use, and with its offsets."""
        self._sums.imu_changed |= self._calibration not in (None, counts)
        self._calibration = counts

    def mark_gap(self, time_s: float) -> None:
        """Samples may have been lost here without their stamps showing it, and part of the turn with them."""
        self._gap_s = time_s

    def add_sample(
        self, time_s: float, gyro_radps: Sequence[float], force_mps2: Sequence[float], clipping: bool = False
    ) -> list[ImuStep]:
        """Integrates over stamp differences, since DDS drops samples. Returns the steps that this sample completes."""
        rate_radps = math.hypot(*gyro_radps)
        usable = math.hypot(*force_mps2) < MAX_FORCE_MPS2 and rate_radps < MAX_RATE_RADPS
        if not usable or self._attitude is None or time_s - self._attitude_s > MAX_ATTITUDE_AGE_S:
            return []
        if self._time_s is None:
            self._time_s, self._end_s = time_s, (math.floor(time_s / STEP_S + 1e-6) + 1) * STEP_S
        interval_s = time_s - self._time_s
        if interval_s <= 0:
            return []

        acceleration_mps2 = self._acceleration(self._attitude, gyro_radps, force_mps2, time_s, interval_s)
        uncertainty_mps2 = CLIPPING_SIGMA_MPS2 if clipping else 0.0
        self._recent = [*self._recent[-2:], (complex(*gyro_radps[:2]), complex(*force_mps2[:2]))]
        if interval_s > MAX_HOLD_S:
            self._gap_s, self._recent = time_s, []
            uncertainty_mps2 += GAP_SIGMA_MPS2 * math.sqrt(interval_s / STEP_S)
            acceleration_mps2, self._smooth_mps2 = (acceleration_mps2 + self._smooth_mps2) / 2, acceleration_mps2
        else:
            self._smooth_mps2 += (acceleration_mps2 - self._smooth_mps2) * interval_s / MAX_HOLD_S
        if len(self._recent) == 3:
            self._sums.add_scatter(self._recent, interval_s)
        self._watch_for_upset(self._attitude, rate_radps)

        steps: list[ImuStep] = []
        while True:
            part_s = min(time_s, self._end_s) - self._time_s
            self._sums.add(gyro_radps, force_mps2, part_s)
            self._sums.delta_mps += acceleration_mps2 * part_s
            self._sums.uncertainty_mps += uncertainty_mps2 * part_s
            self._time_s += part_s
            if time_s < self._end_s - 1e-6:
                return steps
            steps.append(self._close_step(self._attitude))

    def _watch_for_upset(self, attitude: Sequence[float], rate_radps: float) -> None:
        _, i, j, _ = attitude
        if 1 - 2 * (i * i + j * j) < TUMBLE_TILT_COSINE:
            self._sums.fault_m2ps2 = TUMBLE_VARIANCE_M2PS2
        elif rate_radps > SPIN_RATE_RADPS:
            self._sums.fault_m2ps2 = max(self._sums.fault_m2ps2, FAULT_VARIANCE_M2PS2)

    def _close_step(self, attitude: Sequence[float]) -> ImuStep:
        sums, self._sums, end_s = self._sums, _Sums(), self._end_s
        self._end_s = round(end_s / STEP_S + 1) * STEP_S
        forward, left, up = flip_body(sums.impulse_mps)
        return ImuStep(
            end_s,
            sums.delta_mps,
            sums.fault_m2ps2 + sums.uncertainty_mps**2,
            turn_rad=flip_body(sums.turn_rad),
            force_mps2=(forward / STEP_S, left / STEP_S, up / STEP_S),
            turn_scatter_rad2=(sums.roll_rad2, sums.pitch_rad2),
            force_scatter_m2ps4=sums.force_m2ps2 / STEP_S**2,
            attitude=self._in_map(attitude, self._turned_rad),
            reset_rad=sums.reset_rad,
            imu_changed=sums.imu_changed,
            complete=end_s - STEP_S > self._gap_s + SETTLING_S and not sums.fault_m2ps2,
            landed_state=self.landed_state,
        )

    def _in_map(self, attitude: Sequence[float], turned_rad: Vector3) -> Quaternion:
        meridian = from_rotation_vector(0.0, 0.0, cmath.phase(self.to_map))
        return compose(meridian, flip_attitude(compose(attitude, from_rotation_vector(*turned_rad))))

    def _acceleration(
        self,
        attitude: Sequence[float],
        gyro_radps: Sequence[float],
        force_mps2: Sequence[float],
        time_s: float,
        interval_s: float,
    ) -> complex:
        turning_s = max(min(interval_s, time_s - self._attitude_s, MAX_HOLD_S), 0.0)
        a, b, c = self._turned_rad
        a, b, c = a + gyro_radps[0] * turning_s, b + gyro_radps[1] * turning_s, c + gyro_radps[2] * turning_s
        self._turned_rad = (a, b, c)
        x, y, z = force_mps2
        north, east, _ = rotate(attitude, x + b * z - c * y, y + c * x - a * z, z + a * y - b * x)
        return complex(east, north) * self.to_map
