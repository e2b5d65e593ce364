"""The navigation filter with a memory, so that it can be run again from before an attack."""

import math
from collections import deque
from dataclasses import replace
from itertools import islice, pairwise
from typing import NamedTuple

import numpy as np

from gps_resilience.estimation.navigation import aids, drag, inertial
from gps_resilience.estimation.navigation import state as part
from gps_resilience.estimation.navigation.bend import Bend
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
from gps_resilience.estimation.navigation.roughness import AliasingMeter, LevelLearner, VibrationMeter
from gps_resilience.estimation.navigation.state import IDENTITY, Innovation, Levels, State, compare, correct
from gps_resilience.estimation.navigation.winds import WindMemory
from gps_resilience.parameters import Parameters
from gps_resilience.planar import Floats
from gps_resilience.records import STEP_S, GpsFix, ImuStep, Sensor, Stance
from gps_resilience.spatial import (
    NO_TURN,
    Quaternion,
    compose,
    from_rotation_vector,
    heading_rad,
    inverse,
    to_rotation_vector,
)

MEMORY_S = 40.0
FIRST_GUST_MPS2, GUSTS_MPS2 = 0.15, (0.05, 1.0)
FIRST_CAUTION = 1.5  # the vehicle may be much worse than its parameter says
IMU_LEVELS = (1.0, 25.0)
COMPASS_PERIOD_S, COMPASS_NOISE_RAD = 1.0, 0.02
CARRIED_WIND_WALK_MPS2, FLOW_LATELY_S = 0.08, 2.0
TAKE_OFF_S, TAKE_OFF_WALK_MPS2 = 8.0, 0.45
LEAST_DRAG_DOUBT = 0.3
SHAKEN_RADPS = 0.0005  # the motors shift the gyro's bias
MISFIT_CHI2 = 16.0
UNKNOWN_M2 = 1e8
ALIASED_RAD, WHITE_SHARE = 0.005, 0.8
ASTRAY_RAD = 0.15  # more than a spoof bends the autopilot before it is noticed
TILT_NOISE_RAD = 0.003
TURNED_RAD = 0.2
MISLED_RAD, MISLED_MPS2 = 0.01, 0.3
MISLED_MPS, MOST_MISLED = 1.5, 5.0  # a drag that is faster than the first misleads in proportion, up to the second
_AGAINST_AUTOPILOT = IDENTITY[part.ATTITUDE] - IDENTITY[part.AUTOPILOT]


class Advance(NamedTuple):
    """What one step did to the state, for the detector to follow."""

    transition: Floats
    drag: Innovation | None
    is_upset: bool  # something other than the air has pushed the vehicle, such as the ground or a tether


class Navigator:
    def __init__(self, step: ImuStep, fix: GpsFix, parameters: Parameters) -> None:
        self._parameters, scale = parameters, parameters.imu_noise_scale
        doubt = min(max(3 * parameters.drag_spread_per_s / parameters.drag_per_s, LEAST_DRAG_DOUBT), 1.0)
        levels = Levels(min(FIRST_CAUTION * scale, IMU_LEVELS[1]), FIRST_GUST_MPS2, fix.position_accuracy_m, doubt)
        first = Entry(step, Vibration(), inertial.start(step, fix, levels, parameters), levels, NO_TURN)
        self._entries = deque([first], round(MEMORY_S / STEP_S))
        self._meter = VibrationMeter()
        self._imu_learner = LevelLearner(IMU_LEVELS[0] * min(scale, 1.0), IMU_LEVELS[1])
        self._gust_learner = LevelLearner(*GUSTS_MPS2)
        self._aliasing, self.winds = AliasingMeter(), WindMemory()
        self._compass_s = self._learned_s = step.time_s
        self._bend, self._compass_rad = Bend(), 0.0
        self._tilt_s = self._anchored_s = -math.inf

    @property
    def state(self) -> State:
        return self._entries[-1].state

    @property
    def levels(self) -> Levels:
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
        """Once the autopilot has had doubtful fixes, it resets its heading to anything."""
        return not self._bend.was_suspected

    @property
    def has_drag(self) -> bool:
        return self._entries[-1].drag_missed_s < 1.0

    @property
    def aliased(self) -> bool:
        """Our share of the gyro's samples drifts far more than the autopilot's whole."""
        drift_rad2ps, white_rad2ps = sum(self.levels.aliasing_rad2ps[:2]), sum(self.vibration.scatter_rad2) / STEP_S
        return drift_rad2ps > max(2 * ALIASED_RAD**2, white_rad2ps)

    @property
    def has_white_noise(self) -> bool:
        """The gyro's drift is mostly noise that has been measured, so the filter has no margin in it."""
        white_rad2ps = sum(self.vibration.white_rad2ps)
        return white_rad2ps > WHITE_SHARE * sum(inertial.turn_drifts_rad2ps(self.levels, self.vibration)[:2])

    def advance(
        self, step: ImuStep, trusted: bool, unspoofed: bool = False, fed: bool = False, carried: bool = False
    ) -> Advance:
        """Unless GPS is `trusted`, nothing is learned, and nothing is taken from the autopilot's estimate.

        The exception is an `unspoofed` autopilot, which has had no fix at all since the last trusted one. Its tilt then
        comes from the gyro too, and replaces ours if ours is aliased, unless it is being `fed` our own position.
        While a sensor has us `carried`, an autopilot that has our position or the same flow is still our compass.
        """
        last = self._entries[-1]
        entry = Entry(step, self._meter.update(step), last.state, last.levels, last.from_autopilot)
        entry.carried = carried
        advance = self._run(last, entry, trusted, calm=unspoofed and not carried)
        self._entries.append(entry)
        self.winds.note(last.state, last.flown_s, advance.drag is not None and not advance.is_upset)
        if trusted and advance.drag:
            self._note_correction(advance.drag)
        if trusted:
            self._bend.compare(step.time_s, entry.from_autopilot)
        elif not unspoofed:
            self._bend.suspect(step.time_s)
        unbent = self._bend.is_over(step.time_s)
        if trusted and unbent:
            bias_radps = entry.state.mean[part.GYRO_BIAS].tolist()
            drift_rad2ps = self._aliasing.revised(entry.levels.aliasing_rad2ps, step, bias_radps)
            entry.levels = entry.levels._replace(aliasing_rad2ps=drift_rad2ps)
        else:
            self._aliasing.interrupt()
        if step.complete:
            tilt = (trusted or (unspoofed and not fed)) and unbent and self.aliased
            self._follow_autopilot(
                entry, tilt, heading=trusted or (carried and (fed or (unspoofed and self._has_flow)))
            )
        return advance

    @property
    def _has_flow(self) -> bool:
        lately = islice(reversed(self._entries), round(FLOW_LATELY_S / STEP_S))
        return any(aid.sensor is Sensor.FLOW for entry in lately for aid in entry.aids)

    def _run(self, last: Entry, entry: Entry, trusted: bool, calm: bool = False) -> Advance:
        """Unusually steady air is counted on only if `calm`. With fixes to judge, its first gust would accuse them."""
        step, state = entry.step, last.state
        entry.levels, entry.from_autopilot, entry.aided = last.levels, last.from_autopilot, trusted
        entry.drag_missed_s = 0.0 if drag.holds(step, entry.vibration) else last.drag_missed_s + STEP_S
        entry.flown_s = last.flown_s + STEP_S if step.stance is Stance.FLYING else 0.0
        if 0 < entry.flown_s < TAKE_OFF_S:
            # It may still be on the ground, and then climbs into a wind that it has not felt yet.
            wind_m2ps4 = STEP_S * (TAKE_OFF_WALK_MPS2 * (1 - entry.flown_s / TAKE_OFF_S)) ** 2
            state = state.widened((part.WIND, wind_m2ps4), (part.GYRO_BIAS, STEP_S / TAKE_OFF_S * SHAKEN_RADPS**2))
        if entry.carried and not trusted:
            # Over minutes the sensor is far steadier than the wind, which must not be able to argue with it.
            state = state.widened((part.WIND, STEP_S * CARRIED_WIND_WALK_MPS2**2))
        levels = last.levels if calm else last.levels._replace(gust_mps2=max(last.levels.gust_mps2, USUAL_GUST_MPS2))
        prediction = inertial.predict(state, step, entry.vibration, levels, last.from_autopilot)
        entry.state, entry.delta_velocity_mps = prediction.state, prediction.delta_velocity_mps
        entry.steady_mps = last.steady_mps + (state.velocity_mps - last.steady_mps) * STEP_S / drag.STEADY_TIME_S
        innovation = None
        if not entry.drag_missed_s:
            innovation, entry.state, entry.misfit = drag.weigh(prediction, step, entry.vibration, last.misfit, trusted)
            innovation.gain[part.GAINS :] = 0.0
            _correct(entry, innovation)
        elif resting := inertial.compare_at_rest(entry.state, step):
            _correct(entry, resting)
        if step.complete:
            entry.from_autopilot = compose(entry.state.attitude, inverse(step.attitude))
        is_upset = (
            drag.is_upset(innovation, entry.misfit) if innovation else step.stance is Stance.FLYING and step.complete
        )
        return Advance(prediction.transition, innovation, is_upset)

    def _follow_autopilot(self, entry: Entry, tilt: bool, heading: bool) -> None:
        """Its heading is our compass, since in a hover nothing else shows ours. Of its tilt, only changes count."""
        step, state = entry.step, entry.state
        heading &= bool(step.reset_rad) or step.time_s - self._compass_s >= COMPASS_PERIOD_S
        if not (tilt or heading):
            return
        if reset := bool(step.reset_rad) and heading and entry.aided and self.follows_resets:
            self._compass_rad = 0.0  # it may have put its compass right
        turn_rad = heading_rad(entry.from_autopilot)
        east_rad, north_rad, _ = to_rotation_vector(
            compose(from_rotation_vector(0.0, 0.0, turn_rad), inverse(entry.from_autopilot))
        )
        off_rad = math.remainder(self._compass_rad - turn_rad, math.tau)
        apart_rad = np.array([east_rad, north_rad, off_rad]) + state.mean[part.AUTOPILOT]
        if astray := entry.aided and heading and math.hypot(east_rad, north_rad) > ASTRAY_RAD:
            # One of us has lost its tilt, as in a crash, and it may be we.
            state = state.widened((part.TILT, east_rad**2 + north_rad**2))
        if tilt and (astray or step.reset_rad or step.time_s - self._tilt_s > 3 * STEP_S):
            state = state.widened((part.AUTOPILOT_TILT, 0.1))
        if reset:  # the heading that we were following may have been the wrong one
            state = state.widened((part.YAW, step.reset_rad**2), (part.COMPASS, (step.reset_rad / 4) ** 2))
        elif heading and apart_rad[2] ** 2 > MISFIT_CHI2 * (COMPASS_NOISE_RAD**2 + 0.01**2):
            state = state.widened((part.COMPASS, apart_rad[2] ** 2))
        rows = slice(0 if tilt else 2, 3 if heading else 2)
        noise_rad2 = tuple([TILT_NOISE_RAD**2, TILT_NOISE_RAD**2, COMPASS_NOISE_RAD**2][rows])
        entry.state = state
        _correct(entry, compare(state, apart_rad[rows], _AGAINST_AUTOPILOT[rows], noise_rad2))
        entry.from_autopilot = compose(entry.state.attitude, inverse(step.attitude))
        self._tilt_s = step.time_s if tilt else self._tilt_s
        self._compass_s = step.time_s if heading else self._compass_s

    def aid(self, aid: aids.Aid, gps_in_use: bool) -> Innovation:
        entry = self._entries[-1]
        entry.aids += (aid,)
        return _apply_aid(entry, aid, gps_in_use)

    def use_aids(self, sensor: Sensor, since_s: float, used: bool) -> None:
        """Whether they count when the past is run again."""
        for entry in islice(self._entries, index_before(self._entries, since_s), None):
            for aid in entry.aids:
                aid.is_used = used if aid.sensor is sensor else aid.is_used
            entry.carried &= used

    def forget_gain(self, sensor: Sensor) -> None:
        self._entries[-1].state = aids.with_first_gains(self.state, (sensor,))

    def attitude_at(self, time_s: float) -> Quaternion:
        return attitude_at(self._entries, time_s)

    def since(self, time_s: float) -> tuple[complex, complex]:
        """The velocity that has been gained, and the way that has been made."""
        age_s = self.state.time_s - time_s
        gained_mps, bent_m = gained_since(self._entries, age_s)
        return gained_mps, (self.state.velocity_mps - gained_mps) * age_s + bent_m

    def compare(self, reading: Reading) -> Innovation:
        return compare_fix(self._entries, reading)

    def apart(self, reading: Reading) -> tuple[complex, complex]:
        """The fix's position and velocity less ours, with no offset taken out."""
        return residuals(self._entries, reading)[:2]

    def fuse(self, innovation: Innovation, accuracy_m: float | None = None) -> None:
        """With `accuracy_m` the fix is a trusted one, and is learned from."""
        entry = self._entries[-1]
        _correct(entry, innovation)
        if accuracy_m is None:
            return
        interval_s, self._learned_s = min(entry.step.time_s - self._learned_s, 1.0), entry.step.time_s
        imu, gust_mps2 = entry.levels.imu, entry.levels.gust_mps2
        if entry.step.stance is Stance.FLYING:  # an IMU at rest looks far better than it will fly
            self._imu_learner.add(*_correction(innovation.gain[part.TILT], innovation))
            self._note_correction(innovation)
            imu, gust_mps2 = (
                self._imu_learner.revised(imu, interval_s),
                self._gust_learner.revised(gust_mps2, interval_s),
            )
        entry.levels = entry.levels._replace(imu=imu, gust_mps2=gust_mps2, accuracy_m=accuracy_m)

    def _note_correction(self, innovation: Innovation) -> None:
        self._gust_learner.add(*_correction(innovation.gain[part.WIND] + innovation.gain[part.GUST], innovation))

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
        self._imu_learner.forget()
        self._gust_learner.forget()

    def turn(self, angle_rad: float) -> None:
        """Our heading and the compass were this far wrong, or the fixes late. That has spoiled all that was learned."""
        entry, old = self._entries[-1], self.state
        attitude = compose(
            from_rotation_vector(0.0, 0.0, angle_rad + heading_rad(entry.from_autopilot)), entry.step.attitude
        )
        here = GpsFix(old.time_s, old.position_m, old.velocity_mps, entry.levels.accuracy_m)
        state = inertial.start(replace(entry.step, attitude=attitude), here, entry.levels, self._parameters)
        entry.state = state.widened((part.YAW, TURNED_RAD**2), (part.COMPASS, TURNED_RAD**2))
        entry.from_autopilot = compose(attitude, inverse(entry.step.attitude))
        self._compass_rad, self._anchored_s = heading_rad(entry.from_autopilot), old.time_s
        self.winds.forget_after(-math.inf)

    def free_offset(self) -> None:
        """The next fix says where the fixes now are, and nothing of where the vehicle is."""
        self._entries[-1].state = self.state.widened((part.OFFSET, UNKNOWN_M2))

    def doubt_what_was_learned(self, misled_mps: float = 0.0) -> None:
        """After a tumble, or a drag that has taken our velocity this far out. True fixes would look false."""
        scale = min(max(misled_mps / MISLED_MPS, 1.0), MOST_MISLED)
        if misled_mps > MISLED_MPS:
            self._bend.assume(self.state.time_s)
        self._entries[-1].state = self.state.widened(
            (part.TILT, (scale * MISLED_RAD) ** 2),
            (part.WIND, MISLED_MPS2**2),
            (part.GYRO_BIAS, (scale * SHAKEN_RADPS) ** 2),
        )

    def adopt_offset(self, share: float) -> None:
        """Takes this share of the fixes' offset to be our own error."""
        state, moved = self.state, IDENTITY.copy()
        moved[part.POSITION, part.OFFSET] = share * IDENTITY[:2, :2]
        moved[part.OFFSET, part.OFFSET] *= 1 - share
        self._entries[-1].state = replace(state, mean=moved @ state.mean, covariance=moved @ state.covariance @ moved.T)

    def resume(self, apart_mps: complex) -> None:
        """Fixes are about to be used again, and their velocity is this far from ours. Drag ties the wind to it."""
        wind_m2ps4 = (float(self.state.mean[part.DRAG]) * abs(apart_mps)) ** 2
        self._entries[-1].state = self.state.widened((part.VELOCITY, abs(apart_mps) ** 2), (part.WIND, wind_m2ps4))
        self._anchored_s = self.state.time_s
        if abs(apart_mps) > MISLED_MPS:
            self.doubt_what_was_learned(abs(apart_mps))

    def reanchor(self, offset_m: complex) -> None:
        """The next fix, less `offset_m`, sets the position outright. So large a correction would upset other states."""
        state = self.state.widened((part.POSITION, UNKNOWN_M2))
        mean, self._anchored_s = state.mean.copy(), state.time_s
        mean[part.OFFSET] = offset_m.real, offset_m.imag
        state.covariance[part.OFFSET] = state.covariance[:, part.OFFSET] = 0.0
        self._entries[-1].state = replace(state, mean=mean)


def _correct(entry: Entry, innovation: Innovation) -> None:
    if not (entry.aided and drag.can_learn(entry.state, entry.steady_mps)):
        innovation.gain[part.DRAG : part.CURVATURE + 1] = 0.0
    entry.state = correct(entry.state, innovation)


def _correction(gain: Floats, innovation: Innovation) -> tuple[complex, float]:
    """To one vector, and the square that was expected of it."""
    return complex(*(gain @ innovation.residual).tolist()), float(np.vdot(gain @ innovation.covariance, gain))


def _apply_aid(entry: Entry, aid: aids.Aid, gps_in_use: bool) -> Innovation:
    entry.state, innovation = aids.weigh(entry.state, aid, entry.levels.accuracy_m, gps_in_use)
    _correct(entry, innovation)
    return innovation
