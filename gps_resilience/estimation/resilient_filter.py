"""The paper's resilient state estimator, equations (2) to (4)."""

from dataclasses import dataclass

import numpy as np

from gps_resilience.geometry.planar import Floats
from gps_resilience.parameters import Parameters, covariance_matrix
from gps_resilience.records import STEP_S

# The state is [east, north, east velocity, north velocity].
TRANSITION = np.eye(4) + STEP_S * np.eye(4, k=2)  # A
INPUT = STEP_S * np.eye(4, 2, k=-2)  # B
GPS_OUTPUT = np.eye(2, 4)  # C^G
IMU_OUTPUT = np.eye(2, 4, k=2)  # C^I


@dataclass(frozen=True, eq=False)
class Gaussian:
    mean: Floats
    covariance: Floats


class ResilientFilter:
    """A Kalman-like filter whose relative sensor measures y^I = C^I (x_k - x_{k-1})."""

    def __init__(self, parameters: Parameters) -> None:
        self.process_covariance = covariance_matrix(parameters.paper_process_covariance, 4)
        self.gps_covariance = covariance_matrix(parameters.paper_gps_covariance, 2)
        self.imu_covariance = covariance_matrix(parameters.paper_imu_covariance, 2)
        output = np.vstack([GPS_OUTPUT, IMU_OUTPUT])
        mixed = output @ TRANSITION - np.vstack([np.zeros((2, 4)), IMU_OUTPUT])
        noise = np.block([[self.gps_covariance, np.zeros((2, 2))], [np.zeros((2, 2)), self.imu_covariance]])
        self._with_gps = (output, mixed, noise)
        self._without_gps = (output[2:], mixed[2:], self.imu_covariance)

    def gain_and_covariance(self, covariance: Floats, with_gps: bool) -> tuple[Floats, Floats]:
        """With M = CA - DC:

        K = (A P M' + Σw C') (M P M' + C Σw C' + Σy)^-1
        P = (A - K M) P (A - K M)' + (I - K C) Σw (I - K C)' + K Σy K'
        """
        output, mixed, noise = self._with_gps if with_gps else self._without_gps
        cross = TRANSITION @ covariance @ mixed.T + self.process_covariance @ output.T
        innovation = mixed @ covariance @ mixed.T + output @ self.process_covariance @ output.T + noise
        gain = np.linalg.solve(innovation, cross.T).T
        carried, driven = TRANSITION - gain @ mixed, np.eye(4) - gain @ output
        return gain, (
            carried @ covariance @ carried.T + driven @ self.process_covariance @ driven.T + gain @ noise @ gain.T
        )

    def step(self, state: Gaussian, command: Floats, imu: Floats, gps: Floats | None) -> Gaussian:
        """x = A x + B u + K^G (y^G - C^G (A x + B u)) + K^I (y^I - C^I (A x + B u - x)); K^G = 0 without GPS."""
        predicted = TRANSITION @ state.mean + INPUT @ command
        residual = imu - IMU_OUTPUT @ (predicted - state.mean)
        if gps is not None:
            residual = np.concatenate([gps - GPS_OUTPUT @ predicted, residual])
        gain, covariance = self.gain_and_covariance(state.covariance, gps is not None)
        return Gaussian(predicted + gain @ residual, covariance)

    def attack(self, state: Gaussian, command: Floats, gps: Floats) -> Gaussian:
        """d = y^G - C^G (A x + B u), with P^d = C^G (A P A' + Σw) C^G' + ΣG."""
        spread = TRANSITION @ state.covariance @ TRANSITION.T + self.process_covariance
        predicted = TRANSITION @ state.mean + INPUT @ command
        return Gaussian(gps - GPS_OUTPUT @ predicted, spread[:2, :2] + self.gps_covariance)

    def steady_covariance(self) -> Floats:
        covariance = self.process_covariance
        for _ in range(500):
            covariance = self.gain_and_covariance(covariance, with_gps=True)[1]
        return covariance
