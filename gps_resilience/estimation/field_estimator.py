"""The `field` estimator. It validates its inputs, and joins navigation, integrity and the escape time."""

import cmath
import math
from copy import deepcopy
from dataclasses import replace

from gps_resilience.estimation.checkpoint import Checkpoint
from gps_resilience.estimation.integrity.integrity_monitor import IntegrityMonitor
from gps_resilience.estimation.integrity.monitors.receiver import Radio, with_plausible_accuracy
from gps_resilience.estimation.navigation import forecast, inertial
from gps_resilience.estimation.navigation import state as part
from gps_resilience.estimation.navigation.history import Reading
from gps_resilience.estimation.navigation.navigator import Navigator
from gps_resilience.geometry.planar import unit
from gps_resilience.geometry.rotations import heading_rad
from gps_resilience.parameters import Parameters
from gps_resilience.radio.interference import InterferenceWarning
from gps_resilience.records import (
    STEP_S,
    BaroSample,
    Estimate,
    FixDoubt,
    FlowSample,
    GpsFix,
    ImuStep,
    LandedState,
    Measurement,
    OdometrySample,
    PadFix,
    PositionFix,
    Reason,
    Sensor,
    SensorState,
    SignalSample,
    Sky,
    VelocityFix,
)

MIN_FIX_INTERVAL_S = 0.08  # faster fixes repeat each other's errors
MAX_FIX_SKEW_S = 0.6
MAX_GAP_S = 30.0
SAME_FLIGHT_S, LANDED_STATE_KNOWN_S = 120.0, 1.1  # a vehicle counts as flying until PX4 has said otherwise
CLIMB_OUT_S = 20.0  # from a pad, until a sensor that looks down has begun to measure
FIRST_FIX_S = 1.2  # after a pad is confirmed, a working receiver has this long before its silence is reported
GAP_VARIANCE_M2PS2 = 0.5
MAX_STEP_SIZE = 1e4  # a limit on the norm of all the numbers in one IMU step
MAX_ACCURACY = 50.0  # m, and m/s
BUDGET_PERIOD_S, ALARMED_BUDGET_PERIOD_S = 3.0, 1.0
# One axis of one fix is this noisy: a floor, and a share of the reported accuracy.
POSITION_NOISE_M, POSITION_NOISE_SHARE = 0.1, 0.12
VELOCITY_NOISE_MPS, VELOCITY_NOISE_SHARE = 0.04, 0.15
POOR_VELOCITY_SPM = 0.3  # good receivers are better than they say, and poor ones are not


class FieldEstimator:
    def __init__(self, parameters: Parameters, saved: Checkpoint | None = None) -> None:
        self._saved, self._started_s = saved, math.inf
        self._parameters = parameters
        forward_m, right_m, down_m = parameters.gps_antenna_m or (0.0, 0.0, 0.0)
        self._antenna_m = (forward_m, -right_m, -down_m)
        self._radio, self._warning = Radio(), InterferenceWarning(parameters.warning_db)
        self.navigator: Navigator | None = None
        self._monitor: IntegrityMonitor | None = None
        self._step = ImuStep(-math.inf, 0j)
        self._report_s = self._budget_s = self._confirmed_s = -math.inf
        self._escape_time_s = 0.0
        self._utc_lead_s: float | None = None

    def copy_for_drill(self) -> "FieldEstimator":
        """The copy takes nothing from EKF2's attitude, which keeps its GPS in a drill and would flatter the copy."""
        drilled = deepcopy(self)
        if drilled._monitor:
            drilled._monitor.may_use_autopilot = False
        return drilled

    def trust_gps(self) -> None:
        if self._monitor:
            self._monitor.overrule()

    def add(self, measurement: Measurement) -> Estimate | None:
        match measurement:
            case ImuStep():
                return self._add_imu(measurement)
            case GpsFix():
                return self._add_gps(measurement)
            case SignalSample() | Sky():
                self._radio.add(measurement)
            case PadFix():
                self._stand_on_pad(measurement)
            case PositionFix(sensor=Sensor.MAP) if self._monitor is None:
                self._start_on_map(measurement)
            case BaroSample() if self._monitor:
                self._monitor.height.add_baro(measurement)
            case FixDoubt() if self._monitor:
                self._monitor.doubt_anchor(measurement.time_s)
            case FlowSample() | OdometrySample() | VelocityFix() | PositionFix() if self._monitor:
                self._monitor.sensors.add(measurement)
        return None

    def _start_on_map(self, fix: PositionFix) -> None:
        """Starts from a map fix, after a pilot has taken off with no position."""
        is_fresh = abs(fix.time_s - self._step.time_s) < FIRST_FIX_S
        is_valid = cmath.isfinite(fix.position_m) and 0 < fix.variance_m2 < MAX_ACCURACY**2
        if is_fresh and is_valid and self._saved is None and self._step.landed_state is LandedState.FLYING:
            monitor = self._start(GpsFix(self._step.time_s, fix.position_m, 0j, math.sqrt(fix.variance_m2)))
            monitor.start_on_map()
            monitor.sensors.add(fix)

    def _stand_on_pad(self, pad: PadFix) -> None:
        """A confirmation starts navigation afresh, since all that went before may rest on false fixes."""
        if self._step.landed_state is LandedState.FLYING or abs(pad.time_s - self._step.time_s) > MAX_FIX_SKEW_S:
            return
        if (monitor := self._monitor) is None or pad.time_s - monitor.pad.stood_s > CLIMB_OUT_S:
            monitor = self._start(GpsFix(self._step.time_s, 0j, 0j, pad.sigma_m))
            monitor.start_without_fix(Reason.GPS_LOST, "no fix", pad.time_s)
            self._confirmed_s = pad.time_s
        monitor.stand_on_pad(pad)

    def _start(self, fix: GpsFix) -> IntegrityMonitor:
        self.navigator = Navigator(self._step, fix, self._parameters)
        self._monitor = IntegrityMonitor(self._parameters, self.navigator, self._radio, fix.time_s)
        return self._monitor

    def _add_imu(self, step: ImuStep) -> Estimate | None:
        if not _is_valid(step) or step.time_s < self._step.time_s + STEP_S / 2:
            return None
        gap_s, self._step = step.time_s - self._step.time_s, step
        if not (self.navigator and self._monitor):
            self._restore_checkpoint(step)
            return None
        if missed := round(min(gap_s, MAX_GAP_S) / STEP_S) - 1:
            step = replace(step, complete=False)
        for index in range(missed, 0, -1):
            time_s = step.time_s - index * STEP_S
            self._monitor.add_imu(ImuStep(time_s, 0j, GAP_VARIANCE_M2PS2, attitude=step.attitude, complete=False))
        self._monitor.add_imu(step)
        is_early = self._monitor.alarms.active is not None and step.time_s - self._confirmed_s < FIRST_FIX_S
        return None if is_early else self._estimate(self.navigator, self._monitor)

    def checkpoint(self) -> Checkpoint | None:
        return self._monitor.checkpoint() if self._monitor else None

    def _restore_checkpoint(self, step: ImuStep) -> None:
        """Restores the checkpoint of an earlier run, if that flight is still going on."""
        saved, self._started_s = self._saved, min(self._started_s, step.time_s)
        if (
            saved is None
            or step.landed_state is not LandedState.FLYING
            or not 0 < step.time_s - saved.time_s < SAME_FLIGHT_S
        ):
            self._saved = None
        elif step.time_s - self._started_s >= LANDED_STATE_KNOWN_S:
            self._start(GpsFix(step.time_s, 0j)).restore(saved)

    def _add_gps(self, fix: GpsFix) -> Estimate | None:
        """Returns an estimate only when this fix raises the alarm, so that the escape need not wait for the IMU."""
        in_step = abs(fix.time_s - self._step.time_s) < MAX_FIX_SKEW_S
        if not in_step or fix.time_s - self._report_s < MIN_FIX_INTERVAL_S:
            return None
        self._report_s, fix = fix.time_s, with_plausible_accuracy(fix)
        self._radio.add(fix)
        self._utc_lead_s = fix.utc_s - fix.time_s if fix.utc_s and math.isfinite(fix.utc_s) else None
        reading = self._reading(fix)
        if not (self.navigator and self._monitor):
            if reading and self._saved is None:
                self._start(fix)
                self._radio.receiver.learn(fix)
            return None
        was_trusted = self._monitor.alarms.active is None
        if reading:
            self._monitor.add_fix(fix, reading)
        else:
            self._monitor.no_fix()
        return self._estimate(self.navigator, self._monitor) if was_trusted and self._monitor.alarms.active else None

    def _reading(self, fix: GpsFix) -> Reading | None:
        if fix.position_m is None or not cmath.isfinite(fix.position_m + (fix.velocity_mps or 0j)):
            return None
        if not (0 < fix.position_accuracy_m < MAX_ACCURACY and 0 < fix.velocity_accuracy_mps < MAX_ACCURACY):
            return None
        accuracy_m, accuracy_mps = self._radio.receiver.accuracies(fix)
        return Reading(
            fix.time_s - self._parameters.gps_latency_s,
            fix.position_m,
            fix.velocity_mps,
            POSITION_NOISE_M + POSITION_NOISE_SHARE * accuracy_m,
            math.hypot(VELOCITY_NOISE_MPS, (VELOCITY_NOISE_SHARE + POOR_VELOCITY_SPM * accuracy_mps) * accuracy_mps),
            fix.antenna_m or self._antenna_m,
        )

    def _update_budget(self, navigator: Navigator, monitor: IntegrityMonitor) -> None:
        """Updates the escape time and the deadline. Both allow for the drift that turning back adds."""
        settings, alarm, now_s = self._parameters, monitor.alarms.active, self._step.time_s
        if alarm is None:
            due = now_s - self._budget_s >= BUDGET_PERIOD_S
        else:
            recheck = now_s < alarm.deadline_s and now_s - self._budget_s >= ALARMED_BUDGET_PERIOD_S
            due = recheck or alarm.deadline_s == math.inf
        if not due:
            return
        self._budget_s, velocity_mps = now_s, navigator.state.velocity_mps
        heading = unit(alarm.entry.velocity_mps if alarm else velocity_mps)
        turn_mps = abs(heading * settings.escape_speed_mps + velocity_mps)
        aiding = [record.last for record in monitor.sensors.health.good]
        left_s = forecast.time_until(navigator, aiding, settings.tolerance_m, turn_mps, settings.max_acceleration_mps2)
        if alarm is None:
            self._escape_time_s = left_s
        else:
            # The deadline can come nearer, as when a sensor fails, but it never recedes.
            monitor.alarms.active = replace(alarm, deadline_s=min(alarm.deadline_s, now_s + left_s))
            self._escape_time_s = monitor.alarms.active.deadline_s - alarm.entry.time_s
            self._budget_s = now_s if left_s else -math.inf

    def _estimate(self, navigator: Navigator, monitor: IntegrityMonitor) -> Estimate:
        self._update_budget(navigator, monitor)
        state, now_s, sensors = navigator.state, self._step.time_s, monitor.sensors.health.reports
        on_pad = now_s - monitor.pad.stood_s < CLIMB_OUT_S
        is_aided = any(report.state is SensorState.GOOD for report in sensors)
        return Estimate(
            time_s=now_s,
            position_m=state.position_m,
            velocity_mps=state.velocity_mps,
            acceleration_mps2=navigator.acceleration_mps2,
            error_bound_m=monitor.protection.bound_m,
            escape_time_s=self._escape_time_s,
            alarm=monitor.alarms.active,
            statistic=monitor.statistic,
            threshold=self._parameters.detector_threshold,
            attack_m=monitor.attack_m,
            inertial_fault=monitor.ours.has_inertial_fault or navigator.is_imu_unfit,
            signal_floor_db=self._radio.signal.floor_db(now_s),
            signal_excess_db=self._radio.signal.excess_db(now_s),
            interference=self._warning.update(now_s, self._radio.raised_db(now_s), state.position_m),
            heading_rad=heading_rad(state.attitude),
            integrity=monitor.integrity,
            doubt=monitor.doubt,
            motion_measured=monitor.state.is_in_use or is_aided or on_pad,
            sensors=sensors,
            validating=monitor.is_validating,
            wants_excitation=monitor.wants_excitation,
            velocity_sigma_mps=math.sqrt(state.variance(part.VELOCITY)),
            landed_state=self._step.landed_state,
            is_relative=monitor.is_anchor_false,
            on_pad=on_pad,
            imu_unfit=navigator.is_imu_unfit,
            is_at_rest=inertial.compare_at_rest(state, self._step) is not None,
            utc_s=None if self._utc_lead_s is None else now_s + self._utc_lead_s,
            air=state.air,
            to_autopilot=navigator.to_autopilot,
        )


def _is_valid(step: ImuStep) -> bool:
    gained_mps = step.delta_velocity_mps
    numbers = (gained_mps.real, gained_mps.imag, step.variance_m2ps2, step.reset_rad, *step.turn_rad, *step.force_mps2)
    size = math.hypot(*numbers, *step.turn_scatter_rad2, step.force_scatter_m2ps4)
    return size < MAX_STEP_SIZE and math.isfinite(step.time_s) and 0.9 < math.hypot(*step.attitude) < 1.1
