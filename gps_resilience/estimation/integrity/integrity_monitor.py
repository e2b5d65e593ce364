"""Has each monitor score each fix, and carries out the actions that the table in `states.py` gives for the result."""

import math
from dataclasses import replace

from gps_resilience.estimation.aiding.cross_check import CrossCheck
from gps_resilience.estimation.checkpoint import Checkpoint
from gps_resilience.estimation.escape_time import BOUND_SIGMAS
from gps_resilience.estimation.integrity.alarms import Alarms
from gps_resilience.estimation.integrity.hypotheses import (
    BROADCAST,
    CERTAIN,
    DISPLACED,
    DRIFTING,
    FALSE_MOTION,
    INTERFERED,
    Hypothesis,
    Monitor,
    Observation,
    Score,
    Scoreboard,
)
from gps_resilience.estimation.integrity.monitors.aiding import Aiding
from gps_resilience.estimation.integrity.monitors.carry_off import CarryOff
from gps_resilience.estimation.integrity.monitors.following import Following
from gps_resilience.estimation.integrity.monitors.height import Height
from gps_resilience.estimation.integrity.monitors.jumps import SMALLEST_M
from gps_resilience.estimation.integrity.monitors.pad import PadCheck
from gps_resilience.estimation.integrity.monitors.receiver import Radio
from gps_resilience.estimation.integrity.monitors.steady_drift import SteadyDrift
from gps_resilience.estimation.integrity.monitors.utc import Utc
from gps_resilience.estimation.integrity.monitors.wind import Wind
from gps_resilience.estimation.integrity.multipath import Multipath
from gps_resilience.estimation.integrity.observer import Observer
from gps_resilience.estimation.integrity.onsets import onset_s, suspected_onset_s
from gps_resilience.estimation.integrity.own_faults import OwnFaults
from gps_resilience.estimation.integrity.protection_level import ProtectionLevel
from gps_resilience.estimation.integrity.reacquisition import Reacquisition
from gps_resilience.estimation.integrity.states import (
    NO_FIX,
    TABLE,
    TRUSTED,
    VELOCITY_ONLY,
    Action,
    Finding,
)
from gps_resilience.estimation.navigation import state as part
from gps_resilience.estimation.navigation.history import Reading
from gps_resilience.estimation.navigation.navigator import AidingStatus, Navigator
from gps_resilience.geometry.rotations import inverse
from gps_resilience.parameters import Parameters
from gps_resilience.records import STEP_S, GpsFix, ImuStep, Integrity, PadFix, Reason

SMALL_SHARE = 0.7  # of the tolerance: up to here an offset leaves room for the estimate's own error
ADOPTING_MPS = 0.2  # slower than any carry-off that is noticed, so that small steps gain an attacker nothing
RUNAWAY_S = 20.0  # a jammed receiver runs away for at most this long
QUIET_DB = 3.0  # a building adds no power to the band, so above this a slide is not taken for multipath
UNKNOWN_MPS = 4.0
ELSEWHERE_M, DOUBTED_S = 200.0, 2.0


class IntegrityMonitor:
    def __init__(self, parameters: Parameters, navigator: Navigator, radio: Radio, fix_s: float) -> None:
        self._parameters, self._navigator, self._radio = parameters, navigator, radio
        self._small_m, no_scores = SMALL_SHARE * parameters.tolerance_m, dict.fromkeys(Hypothesis, 0.0)
        self.state, self._scores = TRUSTED, Scoreboard(parameters.detector_threshold, no_scores, no_scores)
        self.following, self.height = Following(navigator, parameters.gps_latency_s), Height()
        self._reacquisition, self._utc, self._drift = Reacquisition(navigator), Utc(), SteadyDrift(navigator)
        self._observer, self._multipath = Observer(navigator, radio, self._small_m, fix_s), Multipath(self._small_m)
        self._carry_off, self.sensors = CarryOff(radio, self._multipath), CrossCheck(navigator)
        wind = Wind(navigator, self._carry_off, self.height)
        self._monitors: list[Monitor] = [radio, self.following, self._carry_off, wind, self._drift, self._reacquisition]
        self.pad = PadCheck()
        self._monitors += [self.height, self._utc, Aiding(self.sensors), self.pad]
        self.ours = OwnFaults(navigator, self.following, self._carry_off)
        self.alarms, self.protection = Alarms(navigator, parameters.gps_latency_s), ProtectionLevel(navigator)
        self.doubt, self.attack_m = "", 0j  # `attack_m` is the last fix less our estimate
        # True if our position rests on fixes that never followed the vehicle, and have since been doubted.
        self.is_anchor_false = False
        self.may_use_autopilot = True
        self._fault: Hypothesis | None = None  # the last fault that was found; None once the fix is lost
        self._doubted_s = math.inf  # the fixes in use may have been running away since then
        self._displaced_before, self._anchor_doubted_s = 0.0, -math.inf
        self._adopting = self._overruled = self._only_absent = self._left_trusted_fixes = False

    @property
    def integrity(self) -> Integrity:
        if self.state is TRUSTED:
            return Integrity.DEGRADED if self.doubt else Integrity.GOOD
        if self.state is VELOCITY_ONLY:
            return Integrity.OFFSET
        return Integrity.FALSE if self._fault else Integrity.ABSENT

    @property
    def statistic(self) -> float:
        """The highest score. A silence of the receiver scores too, from half of the longest that is allowed."""
        silence = 2 * (self._navigator.state.time_s - self._observer.fix_s) / self.alarms.longest_silence_s - 1
        threshold, most = self._scores.threshold, max(self._scores.totals.values())
        return threshold + CERTAIN if self.state is NO_FIX else max(most, threshold * min(silence, 1.0))

    @property
    def is_validating(self) -> bool:
        """Fixes have come back where we are, and have yet to be seen to follow the vehicle."""
        return self.integrity is Integrity.FALSE and self._fault is BROADCAST and self.following.presumed_true

    @property
    def wants_excitation(self) -> bool:
        return self.state is not NO_FIX and self.following.wants_excitation(self._scores)

    def overrule(self) -> None:
        """The operator declares the next fix true. This is ignored while there is no fix to have checked."""
        self._overruled = self.state is not NO_FIX

    def doubt_anchor(self, time_s: float) -> None:
        """The checks on the ground have failed. If it arms all the same, the fixes must first pass validation."""
        self._anchor_doubted_s = time_s

    def checkpoint(self) -> Checkpoint:
        navigator, state, alarm = self._navigator, self._navigator.state, self.alarms.active
        covariance = state.inflated((part.POSITION, (self.protection.separation_m / BOUND_SIGMAS) ** 2)).covariance
        return Checkpoint.model_construct(
            time_s=state.time_s,
            mean=state.mean.tolist(),
            covariance=covariance.ravel().tolist(),
            from_autopilot=inverse(navigator.to_autopilot),
            levels=navigator.levels,
            alarm=alarm.reason if alarm else None,
            evidence={each.name: weight for each, weight in self._scores.latched.items()},
            is_anchor_false=self.is_anchor_false,
        )

    def restore(self, saved: Checkpoint) -> None:
        """Goes on after a restart. The fixes must pass validation, as after any gap."""
        self._navigator.restore(saved)
        self.ours.take_off()
        latched = {each: saved.evidence.get(each.name, 0.0) for each in Hypothesis}
        self._scores = self._scores._replace(latched=latched, totals=latched)
        self._displaced_before = latched[DISPLACED] * (saved.alarm is Reason.SPOOFING)
        self.is_anchor_false, self.following.has_followed = saved.is_anchor_false, not saved.is_anchor_false
        self.start_without_fix(saved.alarm or Reason.GPS_LOST, "restarted in flight", saved.time_s)

    def start_without_fix(self, reason: Reason, doubt: str, since_s: float) -> None:
        self.alarms.resume(reason, self._navigator.state.time_s)
        self.state, self.doubt = NO_FIX, doubt
        self._observer.set_last_fix(since_s)

    def start_on_map(self) -> None:
        """Starts in flight, with no fix and at a speed that is not known yet."""
        self._navigator.resume(UNKNOWN_MPS)
        self.ours.take_off()
        self.following.has_followed = True
        self.start_without_fix(Reason.GPS_LOST, "no fix", self._observer.fix_s)

    def stand_on_pad(self, pad: PadFix) -> None:
        """On a confirmed pad our position rests on no fix, and the bound does not grow."""
        self.pad.stood_s, self.is_anchor_false, self.following.has_followed = pad.time_s, False, True
        if alarm := self.alarms.active:
            self._navigator.stand_at_origin(pad.sigma_m)
            self.protection.reanchor(0j)
            self.alarms.resume(alarm.reason, alarm.raised_s)

    def add_imu(self, step: ImuStep) -> None:
        settings, alarm, navigator = self._parameters, self.alarms.active, self._navigator
        coasting = (
            alarm and alarm.reason is Reason.GPS_LOST and step.time_s - self._observer.fix_s < settings.guard_grace_s
        )
        fed = settings.protects_ekf2 and self.may_use_autopilot and not (settings.guard and coasting)
        aiding_sensors = tuple(record.sensor for record in self.sensors.health.good)
        advance = navigator.advance(step, AidingStatus(self.state is TRUSTED, self._only_absent, fed, aiding_sensors))
        self.height.follow(step)
        self.following.follow(step, self.height.is_near_the_ground)
        if self.state.is_in_use:
            self._carry_off.follow(step, advance, navigator.aliased, navigator.has_white_noise)
        self.ours.follow(step, advance)
        placed_m = self.sensors.follow(step, advance, self.state.is_in_use)
        uncertainty_mps = self.sensors.health.uncertainty_mps if aiding_sensors and not self.state.is_in_use else None
        self.protection.advance(self.state, uncertainty_mps, placed_m)
        if not step.complete:
            self._observer.skip_step()
            self._utc.doubt_our_clock()
        if step.time_s - self._observer.fix_s > self.alarms.longest_silence_s:
            self.no_fix()

    def no_fix(self) -> None:
        was_trusted, (self.state, actions) = self.state is TRUSTED, TABLE[self.state, Finding.LOST]
        if Action.REWIND in actions and self._doubted_s < math.inf:
            self._navigator.forget_gps_after(self._doubted_s, across_anchors=not was_trusted)
        jammed = self._radio.is_jammed(self._navigator.state.time_s)
        self.alarms.raise_or_keep(Reason.JAMMING if jammed else Reason.GPS_LOST, self._observer.fix_s)
        self._only_absent |= was_trusted and self._doubted_s == math.inf and self.may_use_autopilot
        self.doubt, self._fault = "no fix", None

    def add_fix(self, fix: GpsFix, reading: Reading) -> None:
        navigator, seen = self._navigator, self._observe(fix, reading)
        if fix.time_s - self._anchor_doubted_s < DOUBTED_S and not self.ours.is_parked:
            self.is_anchor_false, self.following.has_followed, self._anchor_doubted_s = True, False, -math.inf
        is_new = self._observer.has_new_source(seen, self.state, self._scores, self.protection.offset_m)
        if is_new or (self.is_anchor_false and self.state is TRUSTED):
            self._begin_segment(seen)
        seen = self._drift.subtract(seen, self._scores, self.state)
        if self._drift.is_new:  # the step itself must not count as motion that the vehicle did not follow
            self.following.restart(presumed_true=False)
        if self.state.is_in_use:
            if seen.jump_m or (self.state is VELOCITY_ONLY and reading.velocity_mps is not None):
                navigator.free_offset()
            seen = replace(seen, innovation=navigator.compare(seen.reading))
        if self._scores.odds(BROADCAST) > CERTAIN / 2:  # against a broadcast, every aiding sensor's gain looks wrong
            self.sensors.end_gain_test()
        self.sensors.add_fix(seen.reading.true_s, seen.residual_mps, seen.innovation)
        scores = [score for monitor in self._monitors for score in monitor.score(seen, self._scores)]
        may_be_honest = self.state is TRUSTED and self._radio.signal.excess_db(fix.time_s) < QUIET_DB
        scores = self._multipath.explain(seen, scores, self._scores, may_be_honest)
        scores = self.ours.explain(seen, scores, self._scores.threshold)
        self._scores = self._scores.weighed(scores)

        finding, offset_m, seen = self._find(seen, reading)
        self.state, actions = TABLE[self.state, finding]
        if finding in (Finding.FALSE_MOTION, Finding.FALSE_PLACE):
            self._raise_alarm(seen, scores, Action.REWIND in actions)
        if Action.READMIT in actions:
            self._readmit(seen)
        if Action.REANCHOR in actions:
            self._reanchor(seen, offset_m)
        if Action.FUSE in actions and seen.innovation:
            accuracy_m = max(fix.position_accuracy_m, self._multipath.accuracy_m)
            navigator.fuse(seen.innovation, accuracy_m if Action.LEARN in actions else None)
        if Action.LEARN in actions:
            self._learn(seen)
        self.is_anchor_false &= not (self.state is TRUSTED or self.following.has_followed)
        self._doubted_s = self._doubted_since_s(scores)
        self.attack_m, self._only_absent = seen.residual_m, False
        self._observer.finish(fix.time_s)

    def _find(self, seen: Observation, reading: Reading) -> tuple[Finding, complex, Observation]:
        """Returns the finding, the small offset that trusted fixes are taken to have, and the updated observation."""
        holds, held_m, fault = self._scores.holds, self.protection.offset_m, self._scores.fault
        if self._overruled or (self.sensors.exclusion_is_void and not holds(INTERFERED)) or self._starts_afresh(seen):
            self.height.forget()
            self._utc.forget()
            return Finding.RECOVERED, 0j, seen
        # A wrong heading of ours explains no step that the fixes have made.
        has_stepped = self._drift.is_subtracted or self._left_trusted_fixes
        if self.ours.correct():
            if not (holds(INTERFERED) or has_stepped):
                self._observer.forget_jumps()
                return Finding.RECOVERED, held_m, self._observe(seen.fix, reading)
            seen = replace(seen, innovation=None)
        if self._is_harmless(seen):
            held_m = seen.residual_m
        elif fault:
            # The motion of displaced fixes is used only if no aiding sensor works.
            is_unusable = fault in FALSE_MOTION or bool(self.sensors.health.good)
            return Finding.FALSE_MOTION if is_unusable else Finding.FALSE_PLACE, held_m, seen
        elif self.state is TRUSTED:
            return Finding.NONE, held_m, seen
        lasted = self.alarms.validated_s(seen.fix.time_s) >= self._parameters.recovery_time_s
        held_m = min(held_m, 0j, key=lambda each_m: abs(seen.residual_m - each_m))
        return Finding.RECOVERED if lasted else Finding.NONE, held_m, seen

    def _doubted_since_s(self, scores: list[Score]) -> float:
        """From when to rewind if the fix is lost next. Fixes often run away just before a jam takes them."""
        since_s, alarm = suspected_onset_s(scores, self._scores.threshold), self.alarms.active
        if alarm and self._observer.fix_s - alarm.raised_s < RUNAWAY_S and self._reacquisition.was_excluded:
            return min(since_s, alarm.entry.time_s - 1.0)
        return since_s

    def _observe(self, fix: GpsFix, reading: Reading) -> Observation:
        return self._observer.observe(fix, reading, self.following.late_s, self._drift.error_m)

    def _begin_segment(self, seen: Observation) -> None:
        board, alarm, gap_s = self._scores, self.alarms.active, seen.interval_s * (self.state is NO_FIX)
        jammed = alarm is not None and alarm.reason is not Reason.GPS_LOST
        odds = self._reacquisition.begin_segment(seen, board, self.protection.offset_m, gap_s, jammed)
        # A restart widens our bound, but that must not excuse an offset that was already known to be false.
        odds[DISPLACED], self._displaced_before = max(odds[DISPLACED], self._displaced_before - board.threshold), 0.0
        self.is_anchor_false |= abs(seen.jump_m) > ELSEWHERE_M and not self.following.has_followed
        # A long carry-off that ended in the gap could explain any distance, but so could a broadcast.
        is_elsewhere = odds[DISPLACED] >= 0 or bool(
            gap_s and abs(seen.residual_m) > ELSEWHERE_M + self.protection.bound_m
        )
        self.following.restart(not (board.holds(BROADCAST) or is_elsewhere or self.is_anchor_false))
        if self.is_anchor_false:  # fixes that never followed the vehicle cannot outvote fixes that do
            odds |= {DISPLACED: -math.inf, DRIFTING: -math.inf, BROADCAST: CERTAIN}
            self.height.forget()
            self._utc.forget()
        self._scores = board.with_odds(odds)
        self._observer.begin_segment()
        self.alarms.begin_segment(seen.fix.time_s, self.state is NO_FIX)
        self._drift.begin_segment(seen.reading, had_followed=not board.holds(BROADCAST))
        self._left_trusted_fixes = self.state is TRUSTED
        self.state = TABLE[self.state, Finding.NEW_SOURCE][0]

    def _starts_afresh(self, seen: Observation) -> bool:
        """A parked vehicle may have been carried anywhere, so only checks that need no dead reckoning count."""
        holds, unsettled = self._scores.holds, self.protection.offset_m or self.state is not TRUSTED
        is_false = holds(BROADCAST) and self._reacquisition.was_excluded
        if self.pad.is_standing(seen.fix.time_s):
            is_false = self.pad.disagrees
        return self.ours.is_parked and bool(unsettled) and not (is_false or holds(INTERFERED))

    def _is_harmless(self, seen: Observation) -> bool:
        """The fixes are only displaced, steadily, and by so little that it does not matter which position is true."""
        most_m = self._parameters.tolerance_m if self._reacquisition.was_excluded else self._small_m
        only = list(filter(self._scores.holds, Hypothesis)) == [DISPLACED]
        if self.state is TRUSTED or not only or self._radio.hears_transmitter(seen.fix.time_s):
            return False
        return max(abs(seen.residual_m), 2 * seen.sigma_m) < most_m and self._reacquisition.is_steady

    def _raise_alarm(self, seen: Observation, scores: list[Score], rewinds: bool) -> None:
        fault, onsets_s = self._scores.fault, (self._observer.fix_s, 0.0)
        assert fault
        if rewinds:
            onsets_s = self._rewind(seen, fault, scores)
        if fault is INTERFERED:
            reason = self._radio.alarm_reason(seen.fix.time_s) or Reason.GPS_LOST
        else:  # fixes that are merely awaiting validation are not reported as a spoof
            odds = self._scores.odds
            is_open = not rewinds and odds(DISPLACED) < 0 and odds(BROADCAST) < CERTAIN - 1
            is_unproven = fault is BROADCAST and (self.following.presumed_true or is_open) and not self.pad.disagrees
            reason = Reason.GPS_LOST if is_unproven else Reason.SPOOFING
        self.alarms.raise_or_keep(reason, *onsets_s)
        self.doubt, self._fault = fault.value, fault

    def _rewind(self, seen: Observation, fault: Hypothesis, scores: list[Score]) -> tuple[float, float]:
        """Rewinds the filter. Returns the likeliest onset, and how much earlier it may have been."""
        likeliest_s, earliest_s = onset_s(fault, scores, self._observer.fix_s, self.following.still_since_s(seen))
        if earliest_s is not None:
            self.sensors.note_exclusion(earliest_s)
            self._navigator.forget_gps_after(earliest_s + STEP_S / 2, across_anchors=fault is BROADCAST)
        self._scores = self._scores.excluded(fault)
        self._reacquisition.was_excluded |= fault is not INTERFERED
        self.is_anchor_false |= fault in (BROADCAST, DRIFTING)  # `add_fix` clears this if they had followed
        self.following.presumed_true = False
        return likeliest_s, 0.0 if earliest_s is None else likeliest_s - earliest_s

    def _readmit(self, seen: Observation) -> None:
        """Uses the fixes' motion again, and restarts the monitors of fixes in use."""
        self._navigator.resume(seen.residual_mps)
        self._carry_off.restart()
        self._scores = self._scores.readmitted()
        self.protection.readmit(max(abs(seen.residual_mps), self._reacquisition.drift_mps))
        if self.state is VELOCITY_ONLY:
            self._navigator.free_offset()

    def _reanchor(self, seen: Observation, offset_m: complex) -> None:
        self._navigator.reanchor(offset_m)
        self._navigator.fuse(self._navigator.compare(seen.reading))
        self._radio.accept(seen.fix, self._overruled)
        self._scores = self._scores.with_odds({DISPLACED: -math.inf}).weighed([])
        self.sensors.end_gain_test()
        self.protection.reanchor(offset_m)
        self._left_trusted_fixes = False
        self.following.has_followed = (self.following.has_followed or self.is_anchor_false) and not self.ours.is_parked
        self.doubt, self.alarms.active, self._adopting, self._overruled = "", None, False, False

    def _learn(self, seen: Observation) -> None:
        fix, navigator, receiver = seen.fix, self._navigator, self._radio.receiver
        offset_m = abs(navigator.state.vector(part.OFFSET))
        self._adopting = receiver.explains(fix, offset_m) if seen.jump_m else self._adopting
        if offset_m and self._adopting:
            navigator.adopt_offset(min(ADOPTING_MPS * self.alarms.fix_interval_s / offset_m, 1.0))
        self.protection.offset_m = navigator.state.vector(part.OFFSET)
        self.protection.slide(seen.slip_m, seen.interval_s)
        receiver.learn(fix)
        self.alarms.learn(seen.interval_s)
        doubts = (
            self.ours.doubt,
            f"the fix has stepped by {offset_m:.0f} m" * (offset_m >= SMALLEST_M),
            f"UTC has stepped by {self._utc.stepped_s:.0f} s" * bool(self._utc.stepped_s),
            "the fix slides as in multipath" * bool(self._multipath.accuracy_m),
            "the barometer leaves the fix's height" * self.height.is_apart,
            "the receiver reports poor accuracy" * (receiver.usual.position_accuracy_m > self._small_m / 2),
            "the receiver reports interference" * (receiver.suspicious or receiver.deafened),
        )
        self.doubt = next(filter(None, doubts), "")
