"""The simulated vehicles with their IMU and GPS: the paper's ideal one, and one as bad as those in real logs."""

import cmath
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from gps_resilience.parameters import Parameters, covariance_matrix
from gps_resilience.planar import limit
from gps_resilience.px4.frames import rotate
from gps_resilience.records import STEP_S, GpsFix
from gps_resilience.sim.noise import Wander, planar_normals

GRAVITY_MPS2 = 9.80665
LEVEL = (1.0, 0.0, 0.0, 0.0)


@dataclass(frozen=True)
class RawImu:
    """As PX4 publishes it: body forward-right-down, with the attitude that EKF2 believes."""

    time_s: float
    gyro_radps: Sequence[float]
    force_mps2: Sequence[float]
    attitude: Sequence[float]


class Vehicle(Protocol):
    position_m: complex
    velocity_mps: complex
    gps_period_s: float
    gps_latency_s: float

    def advance(self, time_s: float, thrust_mps2: complex) -> RawImu:
        """One IMU interval, ending at `time_s`."""

    def gps(self, time_s: float) -> GpsFix: ...


class PaperVehicle:
    """Equations (1a) to (1c): a double integrator with white noise."""

    gps_period_s, gps_latency_s = STEP_S, 0.0

    def __init__(self, start_m: complex, parameters: Parameters, rng: np.random.Generator, interval_s: float) -> None:
        self.position_m, self.velocity_mps = start_m, 0j
        self._rng, self._per_step, self._count = rng, round(STEP_S / interval_s), 0
        self._process = np.linalg.cholesky(covariance_matrix(parameters.paper_process_covariance, 4))
        self._gps = np.linalg.cholesky(covariance_matrix(parameters.paper_gps_covariance, 2))
        self._imu = np.linalg.cholesky(covariance_matrix(parameters.paper_imu_covariance, 2))
        self._change_mps = self._measured_mps2 = 0j

    def advance(self, time_s: float, thrust_mps2: complex) -> RawImu:
        if self._count % self._per_step == 0:
            self._shift_m, kick_mps = (self._process @ self._rng.standard_normal(4)).view(complex).tolist()
            self._change_mps = thrust_mps2 * STEP_S + kick_mps
            self._measured_mps2 = (self._change_mps + complex(*self._imu @ self._rng.standard_normal(2))) / STEP_S
        self._count += 1
        if self._count % self._per_step == 0:
            self.position_m += self.velocity_mps * STEP_S + self._shift_m
            self.velocity_mps += self._change_mps
        return RawImu(
            time_s, (0.0, 0.0, 0.0), (self._measured_mps2.imag, self._measured_mps2.real, -GRAVITY_MPS2), LEVEL
        )

    def gps(self, time_s: float) -> GpsFix:
        return GpsFix(time_s, self.position_m + complex(*self._gps @ self._rng.standard_normal(2)))


class FieldVehicle:
    """Each seed draws its own airframe and sensors. The IMU's errors are sized to match real logs' inertial drift."""

    gps_period_s = 0.2

    def __init__(self, start_m: complex, wind_mps: complex, rng: np.random.Generator, interval_s: float) -> None:
        self.position_m, self.velocity_mps = start_m, 0j
        self.gps_latency_s = rng.uniform(0.08, 0.16)
        self._interval_s, self._wind_mps = interval_s, wind_mps
        self._normals = normals = planar_normals(rng)
        self._gust = Wander(normals, 0.1 + 0.15 * abs(wind_mps), 4.0, interval_s)
        self._drag_per_s, self._drag_per_m = rng.uniform(0.15, 0.4), rng.uniform(0.005, 0.02)
        self._lag_s, self._thrust_gain = rng.uniform(0.15, 0.3), rng.uniform(0.9, 1.1)
        self._thrust_mps2, self._yaw_rad = 0j, rng.uniform(-math.pi, math.pi)
        self._tilt_rad = 0j

        quality = math.exp(0.6 * rng.standard_normal())  # vehicles differ more than one vehicle's flights do
        self._quick_tilt = Wander(normals, 0.074 * quality, 1.2, interval_s)
        self._slow_tilt = Wander(normals, 0.017 * quality, 40.0, interval_s)
        self._vibration_mps2 = 0.024 * quality / math.sqrt(interval_s)
        self._body_bias_mps2 = 0.012 * quality * next(normals)
        self._heading_error = Wander(normals, 0.05, 100.0, STEP_S * 2)
        self._heading_error_rad = 0.0

        self._accuracy_m = math.exp(rng.uniform(math.log(0.25), math.log(1.6)))
        self._accuracy_mps = 0.12 + 0.09 * self._accuracy_m
        self._gps_rate = Wander(normals, 0.012 + 0.03 * self._accuracy_m, 8.0, self.gps_period_s)
        self._gps_error_m = 0.6 * self._accuracy_m * next(normals)
        self._gps_velocity_error = Wander(normals, 0.35 * self._accuracy_mps, 0.4, self.gps_period_s)

    def advance(self, time_s: float, thrust_mps2: complex) -> RawImu:
        interval_s, normals = self._interval_s, self._normals
        # The autopilot steers in the frame that it believes in, so its heading error turns the thrust.
        frame = cmath.rect(1, self._heading_error_rad)
        wanted_mps2 = limit(thrust_mps2, GRAVITY_MPS2) * self._thrust_gain * frame
        self._thrust_mps2 += (wanted_mps2 - self._thrust_mps2) * interval_s / (self._lag_s + interval_s / 2)
        air_mps = self.velocity_mps - self._wind_mps - self._gust.step()
        acceleration_mps2 = self._thrust_mps2 - (self._drag_per_s + self._drag_per_m * abs(air_mps)) * air_mps
        self.position_m += (self.velocity_mps + acceleration_mps2 * interval_s / 2) * interval_s
        self.velocity_mps += acceleration_mps2 * interval_s

        # Tilt, as the direction of the thrust in the nose's frame: forward + 1j * right.
        to_nose = cmath.rect(1, -self._yaw_rad)
        lean = 1j * (self._thrust_mps2 / frame).conjugate() * to_nose
        tilt_rad = lean * (math.atan(abs(lean) / GRAVITY_MPS2) / abs(lean)) if lean else 0j
        rate_radps, self._tilt_rad = (tilt_rad - self._tilt_rad) / interval_s, tilt_rad
        half = math.sin(abs(tilt_rad) / 2) / (abs(tilt_rad) or 1.0)
        w, x, y = math.cos(abs(tilt_rad) / 2), half * tilt_rad.imag, -half * tilt_rad.real
        c, s = math.cos(self._yaw_rad / 2), math.sin(self._yaw_rad / 2)
        attitude = (c * w, c * x - s * y, c * y + s * x, s * w)

        sensed = acceleration_mps2 / frame + self._quick_tilt.step() + self._slow_tilt.step()
        inverse = (attitude[0], -attitude[1], -attitude[2], -attitude[3])
        forward, right, down = rotate(inverse, sensed.imag, sensed.real, -GRAVITY_MPS2)
        error = self._body_bias_mps2 + self._vibration_mps2 * next(normals)
        return RawImu(
            time_s, (rate_radps.imag, -rate_radps.real, 0.0), (forward + error.real, right + error.imag, down), attitude
        )

    def gps(self, time_s: float) -> GpsFix:
        self._heading_error_rad = self._heading_error.step().real
        # The error wanders smoothly, as a real receiver's own filter makes it, and keeps to the reported accuracy.
        self._gps_error_m += (self._gps_rate.step() - self._gps_error_m / 25.0) * self.gps_period_s
        position_m = self.position_m + self._gps_error_m + 0.02 * next(self._normals)
        velocity_mps = self.velocity_mps + self._gps_velocity_error.step()
        return GpsFix(time_s, position_m, velocity_mps, self._accuracy_m, self._accuracy_mps, satellites=14)
