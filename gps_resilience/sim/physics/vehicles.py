"""The simulated vehicles with their IMU and GPS: the paper's ideal one, and one as bad as those in real logs."""

import cmath
import math
from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from gps_resilience.geometry.planar import limit
from gps_resilience.geometry.rotations import Quaternion, Vector3, compose, from_rotation_vector, inverse, rotate
from gps_resilience.parameters import Parameters, covariance_matrix
from gps_resilience.px4.frames import flip_attitude, flip_body
from gps_resilience.records import GRAVITY_MPS2, STEP_S, GpsFix
from gps_resilience.sim.physics.ekf2 import Ekf2
from gps_resilience.sim.physics.noise import Wander, planar_normals
from gps_resilience.sim.physics.receiver import Receiver

LEVEL = (1.0, 0.0, 0.0, 0.0)


class RawImu(NamedTuple):
    """As PX4 publishes it: body forward-right-down, with the attitude that EKF2 believes."""

    time_s: float
    gyro_radps: Sequence[float]
    force_mps2: Sequence[float]
    attitude: Sequence[float]
    resets: int = 0
    reset_rad: float = 0.0  # the last jump of its heading, anticlockwise

    @property
    def reset(self) -> Quaternion:
        return math.cos(self.reset_rad / 2), 0.0, 0.0, -math.sin(self.reset_rad / 2)


class Vehicle(Protocol):
    position_m: complex
    velocity_mps: complex
    gps_period_s: float
    gps_latency_s: float

    def advance(self, time_s: float, thrust_mps2: complex, grounded: bool = False) -> RawImu:
        """One IMU interval, ending at `time_s`."""

    def gps(self, time_s: float) -> GpsFix: ...

    def take_fix(self, fix: GpsFix, true_mps: complex) -> None:
        """The autopilot is given this fix, whatever has become of it."""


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

    def advance(self, time_s: float, thrust_mps2: complex, grounded: bool = False) -> RawImu:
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

    def take_fix(self, fix: GpsFix, true_mps: complex) -> None:
        """The paper's vehicle has no attitude."""


class FieldVehicle:
    """Each seed draws its own airframe, sensors and weather. They are sized to match the blind error of real logs."""

    gps_period_s = 0.2

    def __init__(
        self,
        start_m: complex,
        wind_mps: complex,
        rng: np.random.Generator,
        interval_s: float,
        rotor_drag_per_s: float | None = None,
    ) -> None:
        self.position_m, self.velocity_mps = start_m, 0j
        self._interval_s, self._per_step, self._count = interval_s, round(STEP_S / interval_s), 0
        self._normals = normals = planar_normals(rng)
        self._receiver, self.ekf2 = Receiver(rng, normals, self.gps_period_s), Ekf2(rng)
        self.gps_latency_s = self._receiver.latency_s

        self._wind_mps = wind_mps
        self._gust = Wander(normals, 0.25 + 0.16 * abs(wind_mps), 4.0, STEP_S)
        self._shift = Wander(normals, 0.35 + 0.13 * abs(wind_mps), 90.0, STEP_S)
        self._turbulence = Wander(normals, rng.uniform(0.03, 0.15), 0.3, STEP_S)
        drag_per_s, self._drag_per_m = rng.uniform(0.15, 0.4), rng.uniform(0.005, 0.02)
        drag_per_s = rotor_drag_per_s or drag_per_s
        self._drags_per_s = drag_per_s, drag_per_s * rng.uniform(0.85, 1.15)  # forward and sideways
        self._rotor_plane_rad = 0.01 * next(normals)
        self._lag_s, self._thrust_gain = rng.uniform(0.15, 0.3), rng.uniform(0.9, 1.1)

        quality = math.exp(0.5 * rng.standard_normal())  # vehicles differ more than one vehicle's flights do
        self._force_noise_mps2 = 0.04 * quality / math.sqrt(interval_s)
        self._gyro_noise_radps = 0.0008 * quality / math.sqrt(interval_s)
        self._aliasing = Wander(normals, 0.002 * quality**2 / STEP_S**0.5, STEP_S / 2, STEP_S)
        self._gyro_bias = Wander(normals, 0.001, 200.0, STEP_S)
        self._yaw_bias_radps, self._gyro_gain = 0.001 * next(normals).real, 1 + 0.005 * next(normals)
        self._force_bias = Wander(normals, 0.05, 200.0, STEP_S)

        self._yaw_rad = rng.uniform(-math.pi, math.pi)
        self._lean_mps2 = self._acceleration_mps2 = 0j
        self.upward_mps2 = 0.0  # the vertical acceleration, which the world decides
        self.attitude = from_rotation_vector(0.0, 0.0, self._yaw_rad)

    def _draw_step(self) -> None:
        """What changes slowly is held for a whole STEP_S."""
        self._yaw_rate_radps = self.ekf2.step(self._acceleration_mps2) / STEP_S
        self._to_believed, self._frame = self.ekf2.to_believed(), cmath.rect(1, self.ekf2.yaw_error_rad)
        self._air_mps = self._wind_mps + self._gust.step() + self._shift.step()
        self._buffet_mps2 = self._turbulence.step() + GRAVITY_MPS2 * self._rotor_plane_rad
        self._gyro_error_radps = self._gyro_bias.step() + self._aliasing.step()
        self._force_error_mps2 = self._force_bias.step()

    def advance(self, time_s: float, thrust_mps2: complex, grounded: bool = False) -> RawImu:
        interval_s, normals = self._interval_s, self._normals
        if self._count % self._per_step == 0:
            self._draw_step()
        self._count += 1
        # The autopilot leans in the frame that it believes in.
        wanted_mps2 = limit(thrust_mps2, GRAVITY_MPS2) * self._thrust_gain * self._frame - self.ekf2.tilt_error_mps2
        wanted_mps2 = 0j if grounded else wanted_mps2
        self._lean_mps2 += (wanted_mps2 - self._lean_mps2) * interval_s / (self._lag_s + interval_s / 2)
        self._yaw_rad += 0.0 if grounded else self._yaw_rate_radps * interval_s
        before, attitude = self.attitude, _attitude(self._lean_mps2, self._yaw_rad)
        self.attitude = attitude
        forward, left, up = self._specific_force(attitude, grounded)
        self._acceleration_mps2 = 0j if grounded else complex(*rotate(attitude, forward, left, up)[:2])
        if grounded and self.velocity_mps:
            stop_mps2, self.velocity_mps = -self.velocity_mps / interval_s, 0j
            forward, left, up = rotate(inverse(attitude), stop_mps2.real, stop_mps2.imag, GRAVITY_MPS2)
        self.position_m += (self.velocity_mps + self._acceleration_mps2 * interval_s / 2) * interval_s
        self.velocity_mps += self._acceleration_mps2 * interval_s

        _, x, y, z = compose(inverse(before), attitude)
        rate_radps = complex(x, y) * self._gyro_gain * (2 / interval_s) + self._gyro_error_radps
        rate_radps += self._gyro_noise_radps * next(normals)
        force_mps2 = complex(forward, left) + self._force_error_mps2 + self._force_noise_mps2 * next(normals)
        return RawImu(
            time_s,
            flip_body((rate_radps.real, rate_radps.imag, 2 * z / interval_s + self._yaw_bias_radps)),
            flip_body((force_mps2.real, force_mps2.imag, up)),
            flip_attitude(compose(self._to_believed, attitude)),
            self.ekf2.resets % 256,
            self.ekf2.last_reset_rad,
        )

    def _specific_force(self, attitude: Quaternion, grounded: bool) -> Vector3:
        """In body axes. Thrust is whatever holds the height."""
        if grounded:
            return rotate(inverse(attitude), 0.0, 0.0, GRAVITY_MPS2 + self.upward_mps2)
        airspeed_mps = self.velocity_mps - self._air_mps
        forward_mps, left_mps, _ = rotate(inverse(attitude), airspeed_mps.real, airspeed_mps.imag, 0.0)
        body_per_s = self._drag_per_m * abs(airspeed_mps)
        forward = self._buffet_mps2.real - (self._drags_per_s[0] + body_per_s) * forward_mps
        left = self._buffet_mps2.imag - (self._drags_per_s[1] + body_per_s) * left_mps
        w, x, y, z = attitude
        lift_mps2 = GRAVITY_MPS2 + self.upward_mps2 - 2 * (x * z - w * y) * forward - 2 * (y * z + w * x) * left
        return forward, left, lift_mps2 / (1 - 2 * (x * x + y * y))

    def gps(self, time_s: float) -> GpsFix:
        return self._receiver.fix(time_s, self.position_m, self.velocity_mps)

    def take_fix(self, fix: GpsFix, true_mps: complex) -> None:
        self.ekf2.fuse(None if fix.velocity_mps is None else fix.velocity_mps - true_mps)


def _attitude(lean_mps2: complex, yaw_rad: float) -> Quaternion:
    """With the rotors' axis along the lean and the weight together."""
    length = math.hypot(lean_mps2.real, lean_mps2.imag, GRAVITY_MPS2)
    w = math.sqrt((1 + GRAVITY_MPS2 / length) / 2)
    x, y = -lean_mps2.imag / (2 * w * length), lean_mps2.real / (2 * w * length)
    c, s = math.cos(yaw_rad / 2), math.sin(yaw_rad / 2)
    return w * c, x * c + y * s, y * c - x * s, w * s
