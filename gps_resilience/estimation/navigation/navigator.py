"""The navigation filter with a memory, so that it can be run again from before an attack."""

import math
from collections import deque
from dataclasses import replace
from itertools import islice, pairwise
from typing import NamedTuple

import numpy as np

from gps_resilience.estimation.checkpoint import Checkpoint
from gps_resilience.estimation.navigation import aids, drag, inertial
from gps_resilience.estimation.navigation import state as part
from gps_resilience.estimation.navigation.autopilot import AutopilotAttitude, frame_across_reset
from gps_resilience.estimation.navigation.history import (
    Entry,
    Reading,
    attitude_at,
    compare_fix,
    gained_since,
    index_before,
    residuals,
)
from gps_resilience.estimation.navigation.inertial import USUAL_GUST_MPS2, Vibration
from gps_resilience.estimation.navigation.learning import Learning, first_levels
from gps_resilience.estimation.navigation.noise_meters import AliasingMeter, VibrationMeter
from gps_resilience.estimation.navigation.state import IDENTITY, Innovation, NoiseLevels, State
from gps_resilience.estimation.navigation.tilt_error import Ekf2TiltError
from gps_resilience.estimation.navigation.wind_history import WindHistory
from gps_resilience.geometry.planar import Floats
from gps_resilience.geometry.rotations import (
    NO_TURN,
    Quaternion,
    compose,
    from_rotation_vector,
    heading_rad,
    inverse,
)
from gps_resilience.parameters import Parameters
from gps_resilience.records import STEP_S, GpsFix, ImuStep, LandedState, Sensor

MEMORY_S = 40.0
AIDED_WIND_WALK_MPS2 = 0.08
TAKE_OFF_S, TAKE_OFF_WALK_MPS2 = 8.0, 0.45
SHAKEN_RADPS = 0.0005  # the motors shift the gyro's bias
UNKNOWN_M2 = 1e8
ALIASED_RAD, WHITE_SHARE = 0.005, 0.8
TURNED_RAD = 0.2
RELEARN_TILT_RAD, RELEARN_WIND_MPS2 = 0.01, 0.3
# After a carry-off faster than the first, uncertainty is added in proportion, up to the second.
MISLED_MPS, MOST_MISLED = 1.5, 5.0
UNWATCHED_MPS2, MOST_UNWATCHED_MPS, UNWATCHED_RAD = 1.5, 8.0, 0.03


class AidingStatus(NamedTuple):
    """What the filter may use at this step. It learns only while GPS is trusted."""

    trusted: bool
    unspoofed: bool  # EKF2 has had no fix since the last trusted one
    is_fed_position: bool  # EKF2 is being sent our position
    aiding_sensors: tuple[Sensor, ...]  # the healthy ones

    @property
    def has_tilt(self) -> bool:
        """EKF2's tilt is usable on trusted GPS, or if it has had neither a false fix nor our position."""
        return self.trusted or (self.unspoofed and not self.is_fed_position)

    @property
    def has_compass(self) -> bool:
        """EKF2's heading stays good on trusted GPS, on our aided position, or on its own flow."""
        return (
            self.trusted
            or (bool(self.aiding_sensors) and self.is_fed_position)
            or (self.unspoofed and Sensor.FLOW in self.aiding_sensors)
        )


class Advance(NamedTuple):
    """What one step did to the state, for the detector to follow."""

    transition: Floats
    drag: Innovation | None
    is_upset: bool  # something other than the air has pushed the vehicle, such as the ground or a tether


class Navigator:
    def __init__(self, step: ImuStep, fix: GpsFix, parameters: Parameters) -> None:
        self._parameters = parameters
        levels = first_levels(parameters, fix.position_accuracy_m)
        first = Entry(step, Vibration(), inertial.start(step, fix, levels, parameters), levels, NO_TURN)
        self._entries = deque([first], round(MEMORY_S / STEP_S))
        self._meter = VibrationMeter()
        self._learning, self._autopilot = Learning(parameters, step.time_s), AutopilotAttitude(step.time_s)
        self._aliasing, self.winds, self._tilt_error = AliasingMeter(), WindHistory(), Ekf2TiltError()
        self._anchored_s = -math.inf

    @property
    def state(self) -> State:
        return self._entries[-1].state

    @property
    def levels(self) -> NoiseLevels:
        return self._entries[-1].levels

    @property
    def vibration(self) -> Vibration:
        return self._entries[-1].vibration

    @property
    def acceleration_mps2(self) -> complex:
        return self._entries[-1].delta_velocity_mps / STEP_S

    @property
    def to_autopilot(self) -> Quaternion:
        return inverse(self._entries[-1].from_autopilot)

    @property
    def follows_resets(self) -> bool:
        """False once EKF2 has had suspect fixes, after which its heading resets are arbitrary."""
        return not self._tilt_error.was_suspected

    @property
    def has_drag(self) -> bool:
        return self._entries[-1].drag_missed_s < 1.0

    @property
    def aliased(self) -> bool:
        """True if the gyro samples that DDS passes on drift far more than EKF2's attitude, which has all of them."""
        drift_rad2ps, white_rad2ps = sum(self.levels.aliasing_rad2ps[:2]), sum(self.vibration.scatter_rad2) / STEP_S
        return drift_rad2ps > max(2 * ALIASED_RAD**2, white_rad2ps)

    @property
    def is_imu_unfit(self) -> bool:
        return self._aliasing.is_unfit

    @property
    def has_white_noise(self) -> bool:
        """True if the gyro's drift is mostly measured white noise, so that the filter's noise has no margin."""
        white_rad2ps = sum(self.vibration.white_rad2ps)
        return white_rad2ps > WHITE_SHARE * sum(inertial.turn_drifts_rad2ps(self.levels, self.vibration)[:2])

    def advance(self, step: ImuStep, aiding: AidingStatus) -> Advance:
        last, trusted, is_aided = self._entries[-1], aiding.trusted, bool(aiding.aiding_sensors)
        entry = Entry(step, self._meter.update(step), last.state, last.levels, last.from_autopilot)
        entry.is_aided = is_aided
        advance = self._run(last, entry, trusted, calm=aiding.unspoofed and not is_aided)
        self._entries.append(entry)
        self.winds.note(last.state, last.flown_s, advance.drag is not None and not advance.is_upset)
        if trusted and advance.drag:
            self._learning.add(advance.drag)
        if trusted:
            self._tilt_error.compare(step.time_s, entry.from_autopilot)
        elif not aiding.unspoofed:
            self._tilt_error.suspect(step.time_s)
        has_good_tilt = self._tilt_error.is_over(step.time_s)
        if trusted and has_good_tilt:
            bias_radps = entry.state.mean[part.GYRO_BIAS].tolist()
            drift_rad2ps = self._aliasing.revised(entry.levels.aliasing_rad2ps, step, bias_radps)
            entry.levels = entry.levels._replace(aliasing_rad2ps=drift_rad2ps)
        else:
            self._aliasing.interrupt()
        if step.complete:
            if self.is_imu_unfit:
                self._autopilot.copy_tilt(entry)
            tilt = aiding.has_tilt and has_good_tilt and self.aliased and not self.is_imu_unfit
            self._autopilot.follow(entry, tilt, aiding.has_compass, self.follows_resets)
        return advance

    def _run(self, last: Entry, entry: Entry, trusted: bool, calm: bool = False) -> Advance:
        """One step of the filter. A low gust level is used only if `calm`: with fixes, a gust would raise an alarm."""
        step, state = entry.step, last.state
        entry.levels, entry.from_autopilot, entry.gps_trusted = last.levels, frame_across_reset(last, step), trusted
        entry.is_noisy = self.is_imu_unfit
        entry.drag_missed_s = 0.0 if drag.holds(step, entry.vibration) else last.drag_missed_s + STEP_S
        entry.flown_s = last.flown_s + STEP_S if step.landed_state is LandedState.FLYING else 0.0
        if 0 < entry.flown_s < TAKE_OFF_S:
            # It may still be on the ground, and then climbs into a wind that it has not felt yet.
            wind_m2ps4 = STEP_S * (TAKE_OFF_WALK_MPS2 * (1 - entry.flown_s / TAKE_OFF_S)) ** 2
            state = state.inflated((part.WIND, wind_m2ps4), (part.GYRO_BIAS, STEP_S / TAKE_OFF_S * SHAKEN_RADPS**2))
        if entry.is_aided and not trusted:
            # Over minutes an aiding sensor is far steadier than the wind, so the wind is allowed to change faster.
            state = state.inflated((part.WIND, STEP_S * AIDED_WIND_WALK_MPS2**2))
        levels = last.levels if calm else last.levels._replace(gust_mps2=max(last.levels.gust_mps2, USUAL_GUST_MPS2))
        prediction = inertial.predict(state, step, entry.vibration, levels, entry.from_autopilot)
        entry.state, entry.delta_velocity_mps = prediction.state, prediction.delta_velocity_mps
        entry.steady_mps = last.steady_mps + (state.velocity_mps - last.steady_mps) * STEP_S / drag.STEADY_TIME_S
        innovation = None
        if not entry.drag_missed_s:
            innovation, entry.state, entry.misfit = drag.weigh(prediction, step, entry.vibration, last.misfit, trusted)
            innovation.gain[part.GAINS :] = 0.0
            entry.correct(innovation)
        elif resting := inertial.compare_at_rest(entry.state, step):
            entry.correct(resting)
        if step.landed_state is not LandedState.FLYING and not trusted:
            entry.correct(inertial.compare_on_the_ground(entry.state))
        if step.complete:
            entry.from_autopilot = compose(entry.state.attitude, inverse(step.attitude))
        is_upset = (
            drag.is_upset(innovation, entry.misfit)
            if innovation
            else step.landed_state is LandedState.FLYING and step.complete
        )
        return Advance(prediction.transition, innovation, is_upset)

    def aid(self, aid: aids.Aid, gps_in_use: bool) -> Innovation:
        entry = self._entries[-1]
        entry.aids += (aid,)
        return _apply_aid(entry, aid, gps_in_use)

    def use_aids(self, sensor: Sensor, since_s: float, used: bool) -> None:
        """Sets whether this sensor's measurements since `since_s` are fused when the filter is run again."""
        for entry in islice(self._entries, index_before(self._entries, since_s), None):
            for aid in entry.aids:
                aid.is_used = used if aid.sensor is sensor else aid.is_used
            entry.is_aided &= used

    def forget_gain(self, sensor: Sensor) -> None:
        self._entries[-1].state = aids.with_first_gains(self.state, (sensor,))

    def attitude_at(self, time_s: float) -> Quaternion:
        return attitude_at(self._entries, time_s)

    def since(self, time_s: float) -> tuple[complex, complex]:
        """The change of velocity and of position since this time."""
        age_s = self.state.time_s - time_s
        gained_mps, bent_m = gained_since(self._entries, age_s)
        return gained_mps, (self.state.velocity_mps - gained_mps) * age_s + bent_m

    def compare(self, reading: Reading) -> Innovation:
        return compare_fix(self._entries, reading)

    def residuals(self, reading: Reading) -> tuple[complex, complex]:
        """The fix's position and velocity less ours, with no offset taken out."""
        return residuals(self._entries, reading)[:2]

    def fuse(self, innovation: Innovation, accuracy_m: float | None = None) -> None:
        """With `accuracy_m` the fix is a trusted one, and is learned from."""
        entry = self._entries[-1]
        entry.correct(innovation)
        if accuracy_m is not None:
            entry.levels = self._learning.after_fix(entry, innovation, accuracy_m)

    def at(self, time_s: float) -> State:
        return self._entries[index_before(self._entries, time_s)].state

    def forget_gps_after(self, time_s: float, across_anchors: bool = False) -> None:
        """Dead-reckons again from the last state that no fix after `time_s` has touched.

        Before the last anchoring lies an older error, which is better only if the anchor was itself false.
        """
        time_s -= STEP_S  # a state holds the fixes that came during the step after it
        time_s = time_s if across_anchors else max(time_s, self._anchored_s)
        entries = list(islice(self._entries, index_before(self._entries, time_s), None))
        self.winds.forget_after(time_s)
        for last, entry in pairwise(entries):
            self._run(last, entry, trusted=False)
            for aid in entry.aids:
                _apply_aid(entry, aid, gps_in_use=False)
            if self.is_imu_unfit and entry.step.complete:
                self._autopilot.copy_tilt(entry)
        self._learning.forget()

    def turn(self, angle_rad: float) -> None:
        """Corrects the heading by this angle. The filter restarts, since all that it learned rested on the old one."""
        entry, old = self._entries[-1], self.state
        attitude = compose(
            from_rotation_vector(0.0, 0.0, angle_rad + heading_rad(entry.from_autopilot)), entry.step.attitude
        )
        here = GpsFix(old.time_s, old.position_m, old.velocity_mps, entry.levels.accuracy_m)
        state = inertial.start(replace(entry.step, attitude=attitude), here, entry.levels, self._parameters)
        state = state.inflated((part.POSITION, old.variance(part.POSITION)))
        entry.state = state.inflated((part.YAW, TURNED_RAD**2), (part.COMPASS, TURNED_RAD**2))
        entry.from_autopilot = compose(attitude, inverse(entry.step.attitude))
        self._autopilot.compass_rad, self._anchored_s = heading_rad(entry.from_autopilot), old.time_s
        self.winds.forget_after(-math.inf)

    def restore(self, saved: Checkpoint) -> None:
        """Restores a checkpoint, with added uncertainty for the time in which PX4 flew and may have been spoofed."""
        entry, gap_s = self._entries[-1], self.state.time_s - saved.time_s
        mean, covariance = np.array(saved.mean), np.reshape(saved.covariance, self.state.covariance.shape)
        mean[part.POSITION] += mean[part.VELOCITY] * gap_s
        state = State(self.state.time_s, compose(saved.from_autopilot, entry.step.attitude), mean, covariance)
        uncertainty_mps = min(UNWATCHED_MPS2 * gap_s, MOST_UNWATCHED_MPS)
        entry.state = state.inflated(
            (part.POSITION, (uncertainty_mps * gap_s / 2) ** 2),
            (part.VELOCITY, uncertainty_mps**2),
            (part.ATTITUDE, UNWATCHED_RAD**2),
        )
        entry.levels, entry.from_autopilot, entry.flown_s = saved.levels, saved.from_autopilot, TAKE_OFF_S

    def stand_at_origin(self, sigma_m: float) -> None:
        mean, covariance = self.state.mean.copy(), self.state.covariance.copy()
        mean[part.POSITION] = covariance[part.POSITION] = covariance[:, part.POSITION] = 0.0
        self._entries[-1].state = replace(self.state, mean=mean, covariance=covariance).inflated(
            (part.POSITION, sigma_m**2)
        )

    def free_offset(self) -> None:
        """Makes the fixes' offset unknown, so that the next fix changes that offset and not the position."""
        self._entries[-1].state = self.state.inflated((part.OFFSET, UNKNOWN_M2))

    def _inflate_learned(self, misled_mps: float) -> None:
        """Adds uncertainty to tilt, wind and gyro bias, after a carry-off of this speed."""
        scale = min(misled_mps / MISLED_MPS, MOST_MISLED)
        self._tilt_error.assume(self.state.time_s)
        self._entries[-1].state = self.state.inflated(
            (part.TILT, (scale * RELEARN_TILT_RAD) ** 2),
            (part.WIND, RELEARN_WIND_MPS2**2),
            (part.GYRO_BIAS, (scale * SHAKEN_RADPS) ** 2),
        )

    def adopt_offset(self, share: float) -> None:
        """Takes this share of the fixes' offset to be our own error."""
        state, moved = self.state, IDENTITY.copy()
        moved[part.POSITION, part.OFFSET] = share * IDENTITY[:2, :2]
        moved[part.OFFSET, part.OFFSET] *= 1 - share
        self._entries[-1].state = replace(state, mean=moved @ state.mean, covariance=moved @ state.covariance @ moved.T)

    def resume(self, residual_mps: complex) -> None:
        """Prepares for fixes whose velocity differs from ours by this much. The wind is then uncertain too."""
        wind_m2ps4 = (self.state.drag_per_s * abs(residual_mps)) ** 2
        self._entries[-1].state = self.state.inflated((part.VELOCITY, abs(residual_mps) ** 2), (part.WIND, wind_m2ps4))
        self._anchored_s = self.state.time_s
        if abs(residual_mps) > MISLED_MPS:
            self._inflate_learned(abs(residual_mps))

    def reanchor(self, offset_m: complex) -> None:
        """Lets the next fix, less `offset_m`, set the position, without correcting any other state."""
        state = self.state.inflated((part.POSITION, UNKNOWN_M2))
        mean, self._anchored_s = state.mean.copy(), state.time_s
        mean[part.OFFSET] = offset_m.real, offset_m.imag
        state.covariance[part.OFFSET] = state.covariance[:, part.OFFSET] = 0.0
        self._entries[-1].state = replace(state, mean=mean)


def _apply_aid(entry: Entry, aid: aids.Aid, gps_in_use: bool) -> Innovation:
    entry.state, innovation = aids.weigh(entry.state, aid, entry.levels.accuracy_m, gps_in_use)
    entry.correct(innovation)
    return innovation
