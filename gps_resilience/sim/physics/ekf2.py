"""What is wrong with the simulated autopilot's attitude. The sizes are those seen on PX4 under attack."""

import cmath
import math

import numpy as np

from gps_resilience.geometry.planar import limit
from gps_resilience.geometry.rotations import Quaternion, compose, from_rotation_vector
from gps_resilience.records import GRAVITY_MPS2, STEP_S
from gps_resilience.sim.physics.noise import Wander, planar_normals

VELOCITY_GAIN_PER_S, TILT_GAIN_PER_S2 = 1.0, 0.25
LARGEST_INNOVATION_MPS = 3.0  # a circling spoof then gives a tilt error of 5 to 8 degrees
NO_AID_S = 1.0
AIDED_WALK_MPS2, UNAIDED_WALK_MPS2 = 0.01, 0.05  # of the tilt error, as an acceleration, in one second
LEVELLING_TIME_S = 40.0  # unaided, it takes a lasting acceleration for tilt
UNAIDED_YAW_SIGMA_RADPS = 0.003  # about 10 degrees in a minute
RESET_INNOVATION_MPS, RESET_RATE_PER_S = 2.0, 0.4
RESET_SIZES_RAD, RESET_UNDONE_S = (0.2, 1.0), 1.0
REJECTING_S = 7.0  # after false fixes it rejects true ones for this long, and keeps its tilt error


class Ekf2:
    def __init__(self, rng: np.random.Generator) -> None:
        self._rng, self._normals = rng, planar_normals(rng)
        self._compass = Wander(self._normals, 0.05, 100.0, STEP_S)
        self._yaw_drift_radps = UNAIDED_YAW_SIGMA_RADPS * rng.standard_normal()
        self._velocity_error_mps = self._innovation_mps = 0j
        self._unaided_s = self._rejecting_s = self._drifted_rad = self._reset_error_rad = 0.0
        self.tilt_error_mps2 = 0j  # the acceleration that it believes in, less the true one
        self.yaw_error_rad = self._compass.step().real  # the true heading less the one that it believes in
        self.resets, self.last_reset_rad = 0, 0.0  # the jump of the heading that it believes in

    def fuse(self, fix_error_mps: complex | None) -> None:
        """Takes the reported velocity less the true one; None without a fix."""
        if fix_error_mps is None or self._rejecting_s > 0:
            return
        innovation_mps = fix_error_mps - self._velocity_error_mps
        if abs(innovation_mps) > RESET_INNOVATION_MPS and abs(fix_error_mps) < abs(self._velocity_error_mps) / 2:
            self._rejecting_s, self._unaided_s = REJECTING_S, NO_AID_S
        else:
            self._unaided_s, self._innovation_mps = 0.0, innovation_mps

    def reset_yaw(self, angle_rad: float, lasting: bool = False) -> None:
        self.resets, self.last_reset_rad = self.resets + 1, angle_rad
        self.yaw_error_rad -= angle_rad
        if lasting:
            self._drifted_rad -= angle_rad
        else:
            self._reset_error_rad -= angle_rad

    def step(self, acceleration_mps2: complex) -> float:
        """One STEP_S. Returns how far its heading error has crept; the autopilot turns the vehicle by that."""
        self._unaided_s, self._rejecting_s = self._unaided_s + STEP_S, self._rejecting_s - STEP_S
        if self._unaided_s < NO_AID_S:
            if abs(self._innovation_mps) > RESET_INNOVATION_MPS and self._rng.random() < RESET_RATE_PER_S * STEP_S:
                self.reset_yaw(self._rng.choice([-1, 1]) * self._rng.uniform(*RESET_SIZES_RAD))
                self._velocity_error_mps, self._innovation_mps = self._velocity_error_mps + self._innovation_mps, 0j
            pull_mps = limit(self._innovation_mps, LARGEST_INNOVATION_MPS) * STEP_S
            misread_mps2 = self.tilt_error_mps2 + acceleration_mps2 * (cmath.rect(1, -self.yaw_error_rad) - 1)
            self._velocity_error_mps += misread_mps2 * STEP_S + VELOCITY_GAIN_PER_S * pull_mps
            self.tilt_error_mps2 += TILT_GAIN_PER_S2 * pull_mps
            self._drifted_rad *= 1 - STEP_S / LEVELLING_TIME_S
            walk_mps2 = AIDED_WALK_MPS2
        else:
            self._velocity_error_mps = self._innovation_mps = 0j  # it starts again from the next fix
            self.tilt_error_mps2 -= (self.tilt_error_mps2 + acceleration_mps2) * STEP_S / LEVELLING_TIME_S
            self._drifted_rad += self._yaw_drift_radps * STEP_S
            walk_mps2 = UNAIDED_WALK_MPS2
        self.tilt_error_mps2 += walk_mps2 * math.sqrt(STEP_S) * next(self._normals)
        self._reset_error_rad *= 1 - STEP_S / RESET_UNDONE_S
        before_rad = self.yaw_error_rad
        self.yaw_error_rad = self._compass.step().real + self._drifted_rad + self._reset_error_rad
        return self.yaw_error_rad - before_rad

    def to_believed(self) -> Quaternion:
        """Turns a true attitude into the one that it reports."""
        tilt_rad = self.tilt_error_mps2 / GRAVITY_MPS2
        tilt = from_rotation_vector(-tilt_rad.imag, tilt_rad.real, 0.0)
        return compose(from_rotation_vector(0.0, 0.0, -self.yaw_error_rad), tilt)
