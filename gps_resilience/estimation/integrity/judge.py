"""Hears every witness on each fix, and lets navigation use as much of it as the best explanation allows."""

import math
from dataclasses import replace

from gps_resilience.estimation.integrity.explanations import (
    BROADCAST,
    CERTAIN,
    DISPLACED,
    DRIFTING,
    INTERFERED,
    NO_MEASURE_OF_MOTION,
    Evidence,
    Explanation,
    Observation,
    Testimony,
    Witness,
)
from gps_resilience.estimation.integrity.height import Height
from gps_resilience.estimation.integrity.jumps import SMALLEST_M, JumpMeter
from gps_resilience.estimation.integrity.motion import Motion
from gps_resilience.estimation.integrity.own_faults import OwnFaults
from gps_resilience.estimation.integrity.radio import Radio
from gps_resilience.estimation.integrity.reckoning import Reckoning
from gps_resilience.estimation.integrity.signatures import Signatures
from gps_resilience.estimation.integrity.utc import Utc
from gps_resilience.estimation.integrity.wind import Wind
from gps_resilience.estimation.navigation import state as part
from gps_resilience.estimation.navigation.navigator import Navigator, Reading
from gps_resilience.parameters import Parameters
from gps_resilience.records import STEP_S, Alarm, Crossing, GpsFix, ImuStep, Integrity, Reason

SMALL_SHARE = 0.7  # of the tolerance: up to here an offset leaves room for the estimate's own error
POOR_SHARE = 0.35  # of the tolerance: a reported accuracy from here on is worth a word
ADOPTING_MPS = 0.2  # slower than any drag that is noticed, so that small steps gain an attacker nothing
SILENT_S, MISSED_FIXES = 1.0, 2.5  # the fix is lost after the longer of these
INTERVAL_SHARE, LONGEST_INTERVAL_S = 0.3, 2.0  # for learning how often fixes come
REACQUIRING_S = 1.0
UNMODELLED_MPS = 0.15
UNSEEN_MPS = 1.0  # a drag that is faster than this is noticed


class Judge:
    def __init__(self, parameters: Parameters, navigator: Navigator, radio: Radio, fix_s: float) -> None:
        self._parameters, self._navigator, self._radio = parameters, navigator, radio
        self._small_m = SMALL_SHARE * parameters.tolerance_m
        self._evidence = evidence = Evidence(parameters.detector_threshold)
        self.motion, self.height = Motion(navigator, evidence, parameters.gps_latency_s), Height(evidence)
        self._reckoning, self._utc, self._jumps = Reckoning(navigator, evidence), Utc(), JumpMeter()
        self._signatures = Signatures(radio)
        self.ours = OwnFaults(navigator, self.motion, self._signatures, evidence.threshold)
        self._witnesses: tuple[Witness, ...]
        self._witnesses = radio, self.motion, self._signatures, Wind(navigator), self._reckoning, self.height, self._utc
        self.state, self.doubt = Integrity.GOOD, ""
        self.alarm: Alarm | None = None
        self.attack_m = self._held_m = 0j  # the last fix less our estimate; the small offset from before the alarm
        self._fix_s, self._fix_interval_s = fix_s, 1.0
        self._position_at_fix_m = navigator.state.position_m
        self._stretch: tuple[float, float] | None = None  # when it began in this alarm, and how much that is in doubt
        self._good_since_s = math.inf
        self._unseen_m = self._unseen_mps = 0.0  # how far and fast false fixes may drag us while we use their motion
        self._adopting = self._overruled = self._only_absent = False

    @property
    def statistic(self) -> float:
        """The most evidence that there is for any alarm. A silence counts by its length, from half of the longest."""
        silence = 2 * (self._navigator.state.time_s - self._fix_s) / self._longest_silence_s - 1
        threshold, most = self._evidence.threshold, max(self._evidence.totals.values())
        return threshold + CERTAIN if self.state is Integrity.ABSENT else max(most, threshold * min(silence, 1.0))

    @property
    def doubt_m(self) -> float:
        """What the error bound must cover beyond the filter's own."""
        return self._unseen_m + abs(self._held_m)

    @property
    def _longest_silence_s(self) -> float:
        return max(SILENT_S, MISSED_FIXES * self._fix_interval_s)

    def overrule(self) -> None:
        """The operator says that the next fix is true. With no fix to look at, they cannot know that."""
        self._overruled = self.state is not Integrity.ABSENT

    def add_imu(self, step: ImuStep) -> None:
        advance = self._navigator.advance(step, self.alarm is None, self._only_absent)
        self.motion.follow(step)
        if self.state.is_in_use:
            self._signatures.follow(step, advance, self._navigator.aliased)
        self.ours.follow(step, advance)
        if self.state is Integrity.OFFSET:
            self._unseen_m += self._unseen_mps * STEP_S
        if not step.complete:
            self._jumps.widen()
            self._utc.doubt_our_clock()
            self._fix_s += STEP_S  # fixes cannot be judged in a gap of the IMU, so their absence there is no sign
        if step.time_s - self._fix_s > self._longest_silence_s:
            self.no_fix()

    def no_fix(self) -> None:
        self._only_absent |= self.alarm is None
        self._raise(
            Reason.JAMMING if self._radio.is_jammed(self._navigator.state.time_s) else Reason.GPS_LOST,
            None,
            self._fix_s,
        )
        self.state, self.doubt = Integrity.ABSENT, "no fix"

    def add_fix(self, fix: GpsFix, reading: Reading) -> None:
        seen, jump_m = self._observe(fix, reading)
        self.attack_m, self._only_absent = seen.apart_m, False
        if begins := self._begins_a_stretch(seen, jump_m):
            self._begin_stretch(seen)
        elif self.state.is_in_use:
            if jump_m or (self.alarm and reading.velocity_mps is not None):
                self._navigator.free_offset()
            seen = replace(seen, innovation=self._navigator.compare(reading))

        testimonies = self.ours.answer(seen, [said for witness in self._witnesses for said in witness.testify(seen)])
        verdict = self._evidence.weigh(testimonies)
        harmless_m = self._parameters.tolerance_m if self._reckoning.accused else self._small_m
        harmless = max(abs(seen.apart_m), 2 * seen.sigma_m) < harmless_m and not self._radio.hears_transmitter(
            fix.time_s
        )
        # Parked, it may have been carried anywhere. Only what needs no reckoning still counts.
        afresh = self.ours.is_parked and (jump_m or self.alarm or self._held_m) and verdict is not INTERFERED
        if self._overruled or (afresh and (verdict is not BROADCAST or not self._reckoning.accused)):
            self.height.forget()
            self._utc.forget()
            self._trust(seen, 0j)
        elif self.ours.correct() and verdict is not INTERFERED:
            self._jumps = JumpMeter()
            self._trust(self._observe(fix, reading)[0], self._held_m)
        elif verdict is DISPLACED and self.alarm and harmless and self._reckoning.is_steady:
            self._acquit(seen, seen.apart_m)
        elif verdict:
            self._convict(seen, verdict, [said for said in testimonies if said.explanation is verdict])
        elif self.alarm or begins:
            self._acquit(seen, min(self._held_m, 0j, key=lambda held_m: abs(seen.apart_m - held_m)))
        else:
            self._use(seen, jump_m)
        self._fix_s, self._position_at_fix_m = fix.time_s, self._navigator.state.position_m

    def _observe(self, fix: GpsFix, reading: Reading) -> tuple[Observation, complex]:
        """And how far the fix has jumped."""
        reading = reading._replace(true_s=reading.true_s - self.motion.late_s)
        state, interval_s = self._navigator.state, fix.time_s - self._fix_s
        # A receiver that has just reacquired is often half its reported accuracy away from where it was.
        accuracy_m = min(self._radio.receiver.accuracies(fix)[0], self._small_m / 2)
        own_m, moved_m = math.sqrt(state.variance(part.POSITION)), state.position_m - self._position_at_fix_m
        jump_m = self._jumps.measure(reading, state.velocity_mps, moved_m, own_m, accuracy_m)
        sigma_m = math.hypot(own_m, reading.noise_m, accuracy_m / 2)
        sigma_mps = math.hypot(math.sqrt(state.variance(part.VELOCITY)), reading.noise_mps, UNMODELLED_MPS)
        return Observation(fix, reading, interval_s, *self._navigator.apart(reading), sigma_m, sigma_mps), jump_m

    def _begins_a_stretch(self, seen: Observation, jump_m: complex) -> bool:
        """After a gap, or a jump that is large beside the offset. Small ones only add to that."""
        if self.state is Integrity.ABSENT and self._good_since_s == math.inf:
            return True
        if not jump_m:
            return False
        if self.alarm:
            least_m = min(self._small_m, abs(seen.apart_m - jump_m) / 2)
            return abs(jump_m) > least_m or self._evidence.odds(BROADCAST) > 0
        on_top = abs(jump_m) < self._small_m and self._radio.receiver.explains(seen.fix, abs(jump_m))
        small = abs(self._held_m + jump_m) <= self._small_m or on_top
        return not small or self._radio.hears_transmitter(seen.fix.time_s) or self._jumps.undoes_slip(jump_m)

    def _begin_stretch(self, seen: Observation) -> None:
        gap_s, was_broadcast = seen.interval_s * (self.state is Integrity.ABSENT), self._evidence.odds(BROADCAST) > 0
        self._reckoning.begin_stretch(seen, self._held_m, self._jumps.slip_m, gap_s)
        self.motion.restart()
        self.motion.presumed_true = not was_broadcast and self._evidence.odds(DISPLACED) < 0
        # After a gap, the receiver has needed a moment to find the satellites.
        late_s = REACQUIRING_S if gap_s else self._fix_interval_s / 2
        self._stretch, self._good_since_s, self._jumps.slip_m = (seen.fix.time_s - late_s, late_s), math.inf, 0j
        if self.state is Integrity.OFFSET:
            self.state = Integrity.FALSE

    def _convict(self, seen: Observation, verdict: Explanation, testimonies: list[Testimony]) -> None:
        evidence, navigator = self._evidence, self._navigator
        said = max(testimonies, key=lambda said: said.weight, default=Testimony(verdict, 0.0))
        newly = seen.innovation is not None and (verdict in NO_MEASURE_OF_MOTION or self.alarm is None)
        earliest_s = said.earliest_s if newly else None
        if earliest_s is not None:
            navigator.forget_gps_after(earliest_s + STEP_S / 2, across_anchors=verdict is BROADCAST)
        if newly and verdict in (BROADCAST, DRIFTING, DISPLACED):
            evidence.set_odds(verdict, evidence.totals[verdict] - evidence.threshold + CERTAIN / 4)
            if verdict is DRIFTING:  # so would a broadcast seem to
                evidence.set_odds(BROADCAST, max(evidence.odds(BROADCAST), CERTAIN / 4))
            self._reckoning.accused, self.motion.presumed_true, self._stretch = True, False, None
        if verdict is INTERFERED:
            reason = self._radio.alarm_reason(seen.fix.time_s) or Reason.GPS_LOST
        else:  # fixes that have yet to prove themselves are not called a spoof
            reason = (
                Reason.GPS_LOST
                if self.alarm and self.motion.presumed_true and verdict is BROADCAST
                else Reason.SPOOFING
            )
        self._raise(reason, earliest_s, said.likeliest_s if newly and said.likeliest_s else self._fix_s)
        self.doubt = verdict.value
        if verdict in NO_MEASURE_OF_MOTION:
            self.state = Integrity.FALSE
        elif seen.innovation and not newly:
            navigator.fuse(seen.innovation)
        else:
            self._admit(seen)
            navigator.free_offset()
            self.state, self._unseen_mps = Integrity.OFFSET, UNSEEN_MPS + abs(seen.apart_mps)

    def _raise(self, reason: Reason, earliest_s: float | None, likeliest_s: float) -> None:
        if self.alarm:
            reason = reason if self.alarm.reason is Reason.GPS_LOST else self.alarm.reason
            self.alarm = replace(self.alarm, reason=reason, exit=None)
        else:
            doubt_s = 0.0 if earliest_s is None else likeliest_s - earliest_s
            entry = self._crossing(likeliest_s + self._fix_interval_s / 2, doubt_s)
            self.alarm, self._stretch = Alarm(reason, self._navigator.state.time_s, entry, math.inf), None
        self._good_since_s = math.inf

    def _acquit(self, seen: Observation, offset_m: complex) -> None:
        """Nothing beats the truth now. If that lasts, the fixes are trusted, as having this small offset."""
        now_s = seen.fix.time_s
        if self.alarm and self._good_since_s == math.inf:
            exit_ = self._crossing(*(self._stretch or (now_s, self._fix_interval_s)))
            self._good_since_s, self.alarm = now_s, replace(self.alarm, exit=exit_)
        if self.alarm is None or now_s - self._good_since_s >= self._parameters.recovery_time_s:
            self._trust(seen, offset_m)
        elif seen.innovation:
            self._navigator.fuse(seen.innovation)

    def _admit(self, seen: Observation) -> None:
        """The fixes' motion is used from here on, so the witnesses that watch it in use take over."""
        self._navigator.resume(seen.apart_mps)
        self._signatures.restart()
        self._evidence.standing[DRIFTING] = 0.0
        self._evidence.standing[BROADCAST] /= 2

    def _trust(self, seen: Observation, offset_m: complex) -> None:
        self._admit(seen)
        self._navigator.reanchor(offset_m)
        self._navigator.fuse(self._navigator.compare(seen.reading))
        self._radio.receiver.accept(seen.fix)
        self._evidence.standing[DISPLACED] = 0.0
        self._evidence.weigh([])
        self.state, self.doubt, self.alarm = Integrity.GOOD, "", None
        self._held_m, self._unseen_m, self._good_since_s = offset_m, 0.0, math.inf
        self._adopting = self._overruled = False

    def _use(self, seen: Observation, jump_m: complex) -> None:
        """A trusted fix."""
        fix, navigator, receiver = seen.fix, self._navigator, self._radio.receiver
        assert seen.innovation
        navigator.fuse(seen.innovation, fix.position_accuracy_m)
        offset_m = abs(navigator.state.vector(part.OFFSET))
        self._adopting = receiver.explains(fix, offset_m) if jump_m else self._adopting
        if offset_m and (self._adopting or offset_m < SMALLEST_M):
            navigator.adopt_offset(min(ADOPTING_MPS * self._fix_interval_s / offset_m, 1.0))
        self._held_m = navigator.state.vector(part.OFFSET)
        receiver.learn(fix)
        self._fix_interval_s += INTERVAL_SHARE * (
            min(max(seen.interval_s, 0), LONGEST_INTERVAL_S) - self._fix_interval_s
        )
        poor = receiver.usual.position_accuracy_m > POOR_SHARE * self._parameters.tolerance_m
        doubts = (
            self.ours.doubt,
            f"the fix has stepped by {offset_m:.0f} m" * (offset_m >= SMALLEST_M),
            f"UTC has stepped by {self._utc.stepped_s:.0f} s" * bool(self._utc.stepped_s),
            "the receiver reports poor accuracy" * poor,
            "the receiver reports interference" * (receiver.suspicious or receiver.deafened),
        )
        self.doubt = next(filter(None, doubts), "")
        self.state = Integrity.DEGRADED if self.doubt else Integrity.GOOD

    def _crossing(self, fix_s: float, doubt_s: float) -> Crossing:
        time_s = min(fix_s - self._parameters.gps_latency_s, self._navigator.state.time_s)
        state = self._navigator.at(time_s)
        doubt_m = abs(state.velocity_mps) * (doubt_s + self._fix_interval_s) / 2
        position_m = state.position_m + state.velocity_mps * (time_s - state.time_s)
        return Crossing(time_s, position_m, state.velocity_mps, math.sqrt(state.variance(part.POSITION) + doubt_m**2))
