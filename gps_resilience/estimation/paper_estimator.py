"""The paper's monitor: Est. 1, Est. 2 and the CUSUM detector, with an alarm that outlasts the spoof."""

import math
from dataclasses import replace

import numpy as np

from gps_resilience.estimation.cusum import Cusum
from gps_resilience.estimation.escape_time import BOUND_SIGMAS, circle_escape_steps, error_bound_m
from gps_resilience.estimation.resilient_filter import Gaussian, ResilientFilter
from gps_resilience.geometry.planar import Floats, as_pair
from gps_resilience.parameters import Parameters
from gps_resilience.records import (
    STEP_S,
    Alarm,
    Crossing,
    Estimate,
    GpsFix,
    ImuStep,
    Integrity,
    Measurement,
    NetAcceleration,
    Reason,
    SignalSample,
)

FIX_TIMEOUT_S = 2.5
JUMP_THRESHOLDS = 3.0  # noise crosses the threshold every few hundred steps, but never three times over


class PaperEstimator:
    """Est. 1 always takes GPS and feeds the detector. Est. 2 runs on the IMU alone while the alarm is on.

    Est. 1 settles on a constant spoof within a few steps, so the printed rule would drop the alarm. Here the jumps
    that the detector sees are added up, and the alarm holds until they cancel.
    """

    def __init__(self, parameters: Parameters) -> None:
        self._filter = ResilientFilter(parameters)
        self._cusum = Cusum(parameters.paper_significance, parameters.paper_forgetting)
        self._steady = self._filter.steady_covariance()
        self._escape_time_s = STEP_S * circle_escape_steps(self._filter, self._steady, parameters.tolerance_m)
        self._floor_db = 10 * math.log10(parameters.paper_genuine_power)
        self._latency_s = parameters.gps_latency_s
        self._with_gps: Gaussian | None = None
        self._imu_only: Gaussian | None = None
        self._fix: GpsFix | None = None
        self._command: complex | None = None
        self._alarm: Alarm | None = None
        self._fix_s = self._signal_s = -math.inf
        self._offset_m = self._attack_m = 0j
        self._largest_jump_m = 0.0

    def add(self, measurement: Measurement) -> Estimate | None:
        """A fix waits for the IMU step, since the paper's update takes both at once. The paper has no other sensor."""
        match measurement:
            case ImuStep():
                return self._step(measurement)
            case GpsFix() if measurement.position_m is not None:
                self._fix = measurement
            case NetAcceleration():
                self._command = measurement.value_mps2
            case SignalSample():
                self._signal_s = measurement.time_s
        return None

    def trust_gps(self) -> None:
        self._alarm = self._imu_only = None
        self._offset_m, self._largest_jump_m = 0j, 0.0

    def checkpoint(self) -> None:
        """The paper's estimator is never restarted."""

    def _step(self, step: ImuStep) -> Estimate | None:
        fix, self._fix = self._fix, None
        measured_mps2 = step.delta_velocity_mps / STEP_S
        # When someone else flies, the measured acceleration is the only u there is.
        command = as_pair(measured_mps2 if self._command is None else self._command)
        self._command = None
        gps = None
        if fix is not None and fix.position_m is not None:
            gps, self._fix_s = as_pair(fix.position_m), step.time_s
            if self._with_gps is not None:
                # Between processes, a fix can come a step early or late.
                gps = gps + self._with_gps.mean[2:] * (step.time_s - fix.time_s + self._latency_s)
            if self._with_gps is None:
                self._with_gps = Gaussian(np.concatenate([gps, as_pair(fix.velocity_mps or 0j)]), self._steady)
                return None
        if self._with_gps is None:
            return None

        previous, imu = self._with_gps, as_pair(step.delta_velocity_mps)
        fired = False
        if gps is not None:
            previous, fired = self._detect(previous, command, gps)
        if fired or step.time_s - self._fix_s > FIX_TIMEOUT_S:
            self._raise(step.time_s, self._with_gps, Reason.SPOOFING if fired else Reason.GPS_LOST)
        self._with_gps = self._filter.step(previous, command, imu, gps)
        if self._imu_only is not None:
            self._imu_only = self._filter.step(self._imu_only, command, imu, None)
            if gps is not None:
                self._attack_m = complex(*(gps - self._imu_only.mean[:2]))
                self._recover(step.time_s, self._imu_only, fired)

        state = self._imu_only or self._with_gps
        return Estimate(
            time_s=step.time_s,
            position_m=complex(*state.mean[:2]),
            velocity_mps=complex(*state.mean[2:]),
            acceleration_mps2=measured_mps2,
            error_bound_m=error_bound_m(state.covariance),
            escape_time_s=self._escape_time_s,
            alarm=self._alarm,
            statistic=self._cusum.statistic,
            threshold=self._cusum.threshold,
            attack_m=self._attack_m,
            signal_floor_db=self._floor_db if step.time_s - self._signal_s < FIX_TIMEOUT_S else None,
            integrity=Integrity.FALSE if self._alarm else Integrity.GOOD,
            motion_measured=self._alarm is None,
            landed_state=step.landed_state,
        )

    def _detect(self, state: Gaussian, command: Floats, gps: Floats) -> tuple[Gaussian, bool]:
        attack = self._filter.attack(state, command, gps)
        self._attack_m = complex(*attack.mean)
        before = self._cusum.statistic
        fired = self._cusum.fires(attack)
        if self._cusum.statistic - before > JUMP_THRESHOLDS * self._cusum.threshold:
            self._offset_m += self._attack_m
            self._largest_jump_m = max(self._largest_jump_m, abs(self._attack_m))
            # Est. 1 takes the jump whole, so that it is counted once and leaves the velocity alone.
            state = Gaussian(state.mean + np.concatenate([attack.mean, [0, 0]]), state.covariance)
        return state, fired

    def _raise(self, time_s: float, state: Gaussian, reason: Reason) -> None:
        if self._alarm is None:
            entry = _crossing(min(time_s - STEP_S, self._fix_s), state)
            self._alarm = Alarm(reason, time_s, entry, entry.time_s + self._escape_time_s)
            self._imu_only = state

    def _recover(self, time_s: float, blind: Gaussian, fired: bool) -> None:
        assert self._alarm is not None
        if abs(self._offset_m) > 0.5 * self._largest_jump_m:
            self._alarm = replace(self._alarm, exit=None)
        elif self._alarm.exit is None:
            self._alarm = replace(self._alarm, exit=_crossing(time_s, blind))
        elif not fired:
            self.trust_gps()


def _crossing(time_s: float, state: Gaussian) -> Crossing:
    sigma_m = error_bound_m(state.covariance) / BOUND_SIGMAS
    return Crossing(time_s, complex(*state.mean[:2]), complex(*state.mean[2:]), sigma_m)
