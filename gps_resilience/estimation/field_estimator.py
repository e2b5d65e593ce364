"""The monitor for real sensors: fuses GPS while it is trusted, and dead-reckons from before the attack when not."""

import cmath
import math
from dataclasses import replace

from gps_resilience.estimation import inertial_filter
from gps_resilience.estimation.inertial_filter import Innovation
from gps_resilience.estimation.noise_scale import NoiseScale
from gps_resilience.estimation.radio import CAPTURED_DB, RAISED_DB, ReceiverMonitor, SignalMonitor
from gps_resilience.estimation.recovery import Recovery, Residual
from gps_resilience.estimation.signature_test import ACCELERATING_DRAG, STEP, WINDOW_S, SignatureTest
from gps_resilience.estimation.track import Track, turned
from gps_resilience.parameters import Parameters
from gps_resilience.planar import unit
from gps_resilience.records import (
    FAULT_VARIANCE_M2PS2,
    STEP_S,
    TUMBLE_VARIANCE_M2PS2,
    Alarm,
    Crossing,
    Estimate,
    GpsFix,
    ImuStep,
    Reason,
    SignalSample,
    VelocityFix,
)

MIN_FIX_INTERVAL_S = 0.08  # faster fixes repeat each other's errors
MAX_FIX_SKEW_S = 0.6
MAX_GAP_S = 30.0
GAP_VARIANCE_M2PS2 = 0.5
MOTORS_OFF_M2PS2 = 2e-8
SPEED_PER_SCALE_MPS = 1.7
FAULT_HOLD_S = 2.0
FAULT_DOUBT_S = 8.0  # the autopilot's attitude takes this long to settle after a tumble or clipping
BUDGET_PERIOD_S = 3.0
SILENCE_WAIT_S = 5.0  # shadowing can hide a spoofer near its edge, so silence counts only after some escaping


class FieldEstimator:
    def __init__(self, parameters: Parameters) -> None:
        self._parameters = parameters
        self._track: Track | None = None
        self._test = SignatureTest()
        self._scale = NoiseScale(parameters.imu_noise_scale)
        self._receiver = ReceiverMonitor()
        self._signal = SignalMonitor()
        self._alarm: Alarm | None = None
        self._recovery: Recovery | None = None
        self._imu_s = self._report_s = self._fix_s = self._fault_s = self._tumble_s = self._budget_s = -math.inf
        self._fix_interval_s = 1.0
        self._vibration_m2ps2 = self._statistic = self._escape_time_s = self._yaw_offset_rad = 0.0
        self._attack_m = 0j

    @property
    def noise_scale(self) -> float:
        return self._scale.scales.aided

    def add_command(self, acceleration_mps2: complex) -> None:
        """A real vehicle does not do what it is told, so commands are not used."""

    def add_signal(self, sample: SignalSample) -> None:
        self._signal.add(sample)

    def add_velocity(self, fix: VelocityFix) -> None:
        usable = cmath.isfinite(fix.velocity_mps) and 0 <= fix.variance_m2ps2 < 1e4
        if self._track and usable and abs(fix.time_s - self._imu_s) < MAX_FIX_SKEW_S:
            self._track.aid(fix)

    def add_imu(self, step: ImuStep) -> Estimate | None:
        finite = cmath.isfinite(
            step.delta_velocity_mps + step.variance_m2ps2 + step.yaw_reset_rad + step.heading_rad + step.time_s
        )
        if not finite or step.time_s < self._imu_s + STEP_S / 2:
            return None
        gap_s, self._imu_s = step.time_s - self._imu_s, step.time_s
        if (track := self._track) is None:
            return None
        missed = round(min(gap_s, MAX_GAP_S) / STEP_S) - 1
        for index in range(missed, 0, -1):
            self._advance(track, ImuStep(step.time_s - index * STEP_S, 0j, GAP_VARIANCE_M2PS2, step.heading_rad))
        # Fixes cannot be judged in a gap of the IMU, so their absence there is no sign of anything.
        self._fix_s += missed * STEP_S
        self._advance(track, step)

        if step.time_s - self._fix_s > max(1.0, 2.5 * self._fix_interval_s):
            self._no_fix(track)
        if step.time_s - self._budget_s >= (1.0 if self._alarm else BUDGET_PERIOD_S):
            self._update_budget(track)
        return self._estimate(track)

    def add_gps(self, fix: GpsFix) -> Estimate | None:
        """Returns an estimate only when this fix raises the alarm, so that the escape need not wait for the IMU."""
        if not abs(fix.time_s - self._imu_s) < MAX_FIX_SKEW_S or fix.time_s - self._report_s < MIN_FIX_INTERVAL_S:
            return None
        self._report_s = fix.time_s
        self._receiver.update(fix)
        track, was_trusted = self._track, self._alarm is None
        if fix.position_m is None or not _usable(fix):
            if track:
                self._no_fix(track)
        else:
            if track is None:
                self._start(fix, fix.position_m)
            else:
                self._judge(track, fix, fix.position_m)
            self._fix_s = fix.time_s
        return self._estimate(track) if track and was_trusted and self._alarm else None

    def _start(self, fix: GpsFix, position_m: complex) -> None:
        state = inertial_filter.start(
            self._imu_s, position_m, fix.velocity_mps or 0j, fix.position_accuracy_m, self.noise_scale
        )
        self._track = Track(state, self._scale.scales)
        self._receiver.learn(fix)

    def _advance(self, track: Track, step: ImuStep) -> None:
        self._vibration_m2ps2 = step.variance_m2ps2
        if step.variance_m2ps2 >= FAULT_VARIANCE_M2PS2:
            self._fault_s = step.time_s
        if step.variance_m2ps2 >= TUMBLE_VARIANCE_M2PS2:
            self._test = SignatureTest()  # the antenna is tumbling too, so its fixes are no evidence
            self._tumble_s = step.time_s
        if self._alarm:
            # A spoofer can provoke a yaw reset, so dead reckoning keeps the frame that it started in.
            self._yaw_offset_rad += step.yaw_reset_rad
            step = turned(step, -self._yaw_offset_rad)
        else:
            if self._yaw_offset_rad:  # with GPS back, the resets that were held off count as one
                step = replace(step, yaw_reset_rad=step.yaw_reset_rad + self._yaw_offset_rad)
                self._yaw_offset_rad = 0.0
            self._test.predict(inertial_filter.transition(step))
        track.advance(step, blind=self._alarm is not None)

    def _judge(self, track: Track, fix: GpsFix, position_m: complex) -> None:
        accuracy_m, accuracy_mps = self._receiver.accuracies(fix)
        noise_m, noise_mps = 0.15 + 0.12 * accuracy_m, math.hypot(0.05, 0.85 * accuracy_mps)
        measured = (fix.time_s - self._parameters.gps_latency_s, position_m, fix.velocity_mps, noise_m, noise_mps)
        innovation = track.compare(*measured)
        self._attack_m = complex(innovation.residual[0])
        if self._alarm is None:
            if self._imu_s - self._tumble_s > FAULT_HOLD_S:
                self._test_fix(track, fix, innovation)
            if self._alarm is None:
                self._fuse(track, fix, innovation)
                return
            innovation = track.compare(*measured)  # the alarm has just run the track again from the onset
        velocity_mps = None if fix.velocity_mps is None else complex(innovation.residual[1])
        # A receiver that has just reacquired is often half its reported accuracy away from where it was.
        sigma_m = math.sqrt(innovation.covariance[0, 0].real + 0.25 * fix.position_accuracy_m**2)
        residual = Residual(fix.time_s, complex(innovation.residual[0]), velocity_mps, sigma_m, noise_m, noise_mps)
        if self._may_trust(track, residual):
            track.reopen()
            track.state = inertial_filter.correct(track.state, track.compare(*measured), fix.position_accuracy_m)
            self._alarm = self._recovery = None
            self._test, self._statistic = SignatureTest(), 0.0

    def _test_fix(self, track: Track, fix: GpsFix, innovation: Innovation) -> None:
        primed = self._receiver.suspicious or self._excess_db() > RAISED_DB
        # Steady pulls from before the window were this vehicle's own, and any vehicle has more of them at speed.
        earlier = track.scales_at(fix.time_s - WINDOW_S).blind
        noise_scale = max(self.noise_scale, earlier, abs(track.state.velocity_mps) / SPEED_PER_SCALE_MPS)
        imu_sound = self._imu_s - self._fault_s > FAULT_DOUBT_S
        finding = self._test.update(self._fix_s, fix.time_s, innovation, noise_scale, imu_sound, primed)
        self._statistic = finding.statistic
        # A jammed receiver strays too, but no further than it admits.
        explained = self._receiver.jamming and abs(self._attack_m) < 2 * fix.position_accuracy_m
        if finding.statistic > self._parameters.detector_threshold and not explained:
            step_m = self._attack_m if finding.shape == STEP else 0j
            recovery = Recovery(step_m, false_fixes=True, imu_suspect=finding.shape == ACCELERATING_DRAG)
            self._raise(track, Reason.SPOOFING, finding.earliest_onset_s, finding.likeliest_onset_s, recovery)
        elif self._receiver.spoofing or self._receiver.jamming or self._excess_db() > CAPTURED_DB:
            # The radio says nothing of when fixes turned false, so the last two seconds are not relied on.
            reason = Reason.JAMMING if self._receiver.jamming else Reason.SPOOFING
            self._raise(track, reason, self._fix_s - 2.0, self._fix_s, Recovery(0j, false_fixes=False))

    def _fuse(self, track: Track, fix: GpsFix, innovation: Innovation) -> None:
        interval_s = fix.time_s - self._fix_s
        self._fix_interval_s += 0.3 * (min(interval_s, 2.0) - self._fix_interval_s)
        track.state = inertial_filter.correct(track.state, innovation, fix.position_accuracy_m)
        if self._vibration_m2ps2 > MOTORS_OFF_M2PS2:  # an IMU at rest looks far better than it will fly
            self._scale.update(interval_s, innovation)
        track.scales = self._scale.scales
        self._receiver.learn(fix)

    def _no_fix(self, track: Track) -> None:
        jammed = self._receiver.interference or self._excess_db() > RAISED_DB
        if self._alarm is None:
            reason = Reason.JAMMING if jammed else Reason.GPS_LOST
            self._raise(track, reason, self._fix_s, self._fix_s, Recovery(0j, false_fixes=False))
        assert self._alarm and self._recovery
        self._recovery.no_fix()
        upgrade = jammed and self._alarm.reason is Reason.GPS_LOST
        self._alarm = replace(self._alarm, exit=None, reason=Reason.JAMMING if upgrade else self._alarm.reason)

    def _raise(self, track: Track, reason: Reason, earliest_s: float, likeliest_s: float, recovery: Recovery) -> None:
        track.forget_gps_after(earliest_s + STEP_S / 2)
        self._scale.rewind(track.scales)
        entry = self._crossing(track, likeliest_s + self._fix_interval_s / 2, likeliest_s - earliest_s)
        self._alarm, self._recovery = Alarm(reason, self._imu_s, entry, math.inf), recovery
        self._update_budget(track)

    def _crossing(self, track: Track, fix_s: float, doubt_s: float) -> Crossing:
        time_s = min(fix_s - self._parameters.gps_latency_s, track.state.time_s)
        state = track.at(time_s)
        doubt_m = abs(state.velocity_mps) * (doubt_s + self._fix_interval_s) / 2
        position_m = state.position_m + state.velocity_mps * (time_s - state.time_s)
        return Crossing(time_s, position_m, state.velocity_mps, math.sqrt(state.drift_variance_m2 / 2 + doubt_m**2))

    def _may_trust(self, track: Track, residual: Residual) -> bool:
        alarm, recovery, now_s = self._alarm, self._recovery, residual.time_s
        assert alarm and recovery
        silent = now_s - alarm.raised_s > SILENCE_WAIT_S and self._signal.is_silent(self._imu_s)
        was_heard = self._signal.loud_s > alarm.entry.time_s - SILENCE_WAIT_S
        recovery.update(residual, silent, was_heard, self._receiver.objects or self._excess_db() > CAPTURED_DB - 1)
        if recovery.good_since_s is None:
            proven = recovery.false_fixes and alarm.reason is Reason.GPS_LOST
            self._alarm = replace(alarm, reason=Reason.SPOOFING if proven else alarm.reason, exit=None)
            return False
        if recovery.good_since_s == now_s:
            # After an outage, the receiver has needed a moment to find the satellites.
            late_s = self._fix_interval_s / 2 if now_s - self._fix_s < 1.5 * self._fix_interval_s else 1.0
            self._alarm = replace(alarm, exit=self._crossing(track, now_s - late_s, late_s))
        return now_s - recovery.good_since_s >= self._parameters.recovery_time_s

    def _update_budget(self, track: Track) -> None:
        """The budget allows for turning back, since hard manoeuvres add drift."""
        settings, alarm, self._budget_s = self._parameters, self._alarm, self._imu_s
        heading = unit(alarm.entry.velocity_mps if alarm else track.state.velocity_mps)
        turn_mps = -heading * settings.escape_speed_mps - track.state.velocity_mps
        left_s = track.time_until(settings.tolerance_m, turn_mps, settings.max_acceleration_mps2)
        if alarm is None:
            self._escape_time_s = left_s
        else:
            # The deadline can come nearer, as when a velocity sensor fails, but it never recedes.
            self._alarm = replace(alarm, deadline_s=min(alarm.deadline_s, self._imu_s + left_s))
            self._escape_time_s = self._alarm.deadline_s - alarm.entry.time_s

    def _excess_db(self) -> float:
        return self._signal.excess_db(self._imu_s) or 0.0

    def _estimate(self, track: Track) -> Estimate:
        return Estimate(
            time_s=self._imu_s,
            position_m=track.state.position_m,
            velocity_mps=track.state.velocity_mps,
            acceleration_mps2=track.acceleration_mps2,
            error_bound_m=track.state.error_bound_m,
            escape_time_s=self._escape_time_s,
            alarm=self._alarm,
            statistic=self._statistic,
            threshold=self._parameters.detector_threshold,
            attack_m=self._attack_m,
            inertial_fault=self._imu_s - self._fault_s < FAULT_HOLD_S,
            signal_floor_db=self._signal.floor_db(self._imu_s),
            signal_excess_db=self._excess_db(),
            yaw_offset_rad=self._yaw_offset_rad,
        )


def _usable(fix: GpsFix) -> bool:
    finite = cmath.isfinite((fix.position_m or 0j) + (fix.velocity_mps or 0j))
    return finite and 0 < fix.position_accuracy_m < 50 and 0 < fix.velocity_accuracy_mps < 50
