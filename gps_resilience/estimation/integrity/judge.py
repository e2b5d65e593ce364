"""Hears every witness on each fix, and lets navigation use as much of it as the best explanation allows."""

import math
from dataclasses import replace

from gps_resilience.estimation.checkpoint import Checkpoint
from gps_resilience.estimation.escape_time import BOUND_SIGMAS
from gps_resilience.estimation.integrity.alarms import Alarms
from gps_resilience.estimation.integrity.cross_check import CrossCheck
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
from gps_resilience.estimation.integrity.motion import SUSPICIOUS_SHARE, Motion
from gps_resilience.estimation.integrity.own_faults import OwnFaults
from gps_resilience.estimation.integrity.radio import Radio
from gps_resilience.estimation.integrity.reckoning import Reckoning
from gps_resilience.estimation.integrity.signatures import Signatures
from gps_resilience.estimation.integrity.utc import Utc
from gps_resilience.estimation.integrity.wind import Wind
from gps_resilience.estimation.navigation import state as part
from gps_resilience.estimation.navigation.history import Reading
from gps_resilience.estimation.navigation.navigator import Footing, Navigator
from gps_resilience.parameters import Parameters
from gps_resilience.records import STEP_S, GpsFix, ImuStep, Integrity, Reason
from gps_resilience.spatial import inverse

SMALL_SHARE = 0.7  # of the tolerance: up to here an offset leaves room for the estimate's own error
POOR_SHARE = 0.35  # of the tolerance: a reported accuracy from here on is worth a word
ADOPTING_MPS = 0.2  # slower than any drag that is noticed, so that small steps gain an attacker nothing
CARRYING_SHARE = 0.3  # of the weightiest testimony
UNMODELLED_MPS = 0.15
UNSEEN_MPS = 1.0  # a drag that is faster than this is noticed
RUNAWAY_S = 20.0  # a jammed receiver runs away for at most this long


class Judge:
    def __init__(self, parameters: Parameters, navigator: Navigator, radio: Radio, fix_s: float) -> None:
        self._parameters, self._navigator, self._radio = parameters, navigator, radio
        self._small_m = SMALL_SHARE * parameters.tolerance_m
        self._evidence = evidence = Evidence(parameters.detector_threshold)
        self.motion, self.height = Motion(navigator, evidence, parameters.gps_latency_s), Height(evidence)
        self._reckoning, self._utc, self._jumps = Reckoning(navigator, evidence), Utc(), JumpMeter()
        self._signatures, self.sensors = Signatures(radio), CrossCheck(navigator)
        wind = Wind(navigator, self._signatures)
        self._witnesses: list[Witness] = [radio, self.motion, self._signatures, wind, self._reckoning]
        self._witnesses += [self.height, self._utc, self.sensors]
        self.ours = OwnFaults(navigator, self.motion, self._signatures, evidence.threshold)
        self.alarms = Alarms(navigator, parameters.gps_latency_s)
        self.state, self.doubt = Integrity.GOOD, ""
        self.attack_m = self._held_m = 0j  # the last fix less our estimate; the small offset that trusted fixes have
        self._fix_s, self._position_at_fix_m = fix_s, navigator.state.position_m
        self._unseen_m = self._unseen_mps = 0.0  # how far and fast false fixes may drag us while we use their motion
        self._doubted_s = math.inf  # the fixes in use may have been running away since then
        self._displaced_before = 0.0
        self._adopting = self._overruled = self._only_absent = self._in_gap = False

    @property
    def statistic(self) -> float:
        """The most evidence that there is for any alarm. A silence counts by its length, from half of the longest."""
        silence = 2 * (self._navigator.state.time_s - self._fix_s) / self.alarms.longest_silence_s - 1
        threshold, most = self._evidence.threshold, max(self._evidence.totals.values())
        return threshold + CERTAIN if self._in_gap else max(most, threshold * min(silence, 1.0))

    @property
    def doubt_m(self) -> float:
        """What the error bound must cover beyond the filter's own."""
        return self._unseen_m + abs(self._held_m)

    @property
    def is_validating(self) -> bool:
        return self.state is Integrity.FALSE and self.doubt == BROADCAST.value and self.motion.presumed_true

    def overrule(self) -> None:
        """The operator says that the next fix is true. With no fix to look at, they cannot know that."""
        self._overruled = not self._in_gap

    def checkpoint(self) -> Checkpoint:
        navigator, state, alarm = self._navigator, self._navigator.state, self.alarms.standing
        return Checkpoint.model_construct(
            time_s=state.time_s,
            mean=state.mean.tolist(),
            covariance=state.widened((part.POSITION, (self.doubt_m / BOUND_SIGMAS) ** 2)).covariance.ravel().tolist(),
            from_autopilot=inverse(navigator.to_autopilot),
            levels=navigator.levels,
            alarm=alarm and alarm.reason,
            evidence={each.name: weight for each, weight in self._evidence.standing.items()},
        )

    def restore(self, saved: Checkpoint) -> None:
        """The time since counts as a gap in the fixes, after which they must prove themselves."""
        self._navigator.restore(saved)
        self.ours.take_off()
        self._evidence.standing = {each: saved.evidence.get(each.name, 0.0) for each in Explanation}
        self._evidence.weigh([])
        self._displaced_before = self._evidence.standing[DISPLACED] * (saved.alarm is Reason.SPOOFING)
        self.alarms.resume(saved.alarm or Reason.GPS_LOST)
        self.state, self.doubt, self._in_gap, self._fix_s = Integrity.ABSENT, "restarted in flight", True, saved.time_s

    def add_imu(self, step: ImuStep) -> None:
        settings, alarm = self._parameters, self.alarms.standing
        coasting = alarm and alarm.reason is Reason.GPS_LOST and step.time_s - self._fix_s < settings.guard_grace_s
        fed = settings.protects_ekf2 and not (settings.guard and coasting)
        carriers = tuple(member.sensor for member in self.sensors.roster.good)
        advance = self._navigator.advance(step, Footing(self.state.is_trusted, self._only_absent, fed, carriers))
        self.motion.follow(step, self.height.is_near_the_ground(step.stance))
        if self.state.is_in_use:
            self._signatures.follow(step, advance, self._navigator.aliased, self._navigator.has_white_noise)
        self.ours.follow(step, advance)
        self.sensors.follow(step, advance, self.state.is_in_use)
        if self.state is Integrity.OFFSET:
            self._unseen_m += self._unseen_mps * STEP_S
        if not step.complete:
            self._jumps.widen()
            self._utc.doubt_our_clock()
            self._fix_s += STEP_S  # fixes cannot be judged in a gap of the IMU, so their absence there is no sign
        if step.time_s - self._fix_s > self.alarms.longest_silence_s:
            self.no_fix()

    def no_fix(self) -> None:
        jammed = self._radio.is_jammed(self._navigator.state.time_s)
        if self.state.is_in_use and self._doubted_s < math.inf:
            self._navigator.forget_gps_after(self._doubted_s, across_anchors=not self.state.is_trusted)
        self.alarms.uphold(Reason.JAMMING if jammed else Reason.GPS_LOST, self._fix_s)
        self._only_absent |= self.state.is_trusted and self._doubted_s == math.inf
        self.state, self.doubt, self._in_gap = Integrity.ABSENT, "no fix", True

    def add_fix(self, fix: GpsFix, reading: Reading) -> None:
        seen = self._observe(fix, reading)
        if begins := self._begins_a_stretch(seen):
            self._begin_stretch(seen)
        elif self.state.is_in_use:
            if seen.jump_m or (self.state is Integrity.OFFSET and reading.velocity_mps is not None):
                self._navigator.free_offset()
            seen = replace(seen, innovation=self._navigator.compare(seen.reading))
        testimonies = self.ours.answer(seen, [said for witness in self._witnesses for said in witness.testify(seen)])
        verdict = self._evidence.weigh(testimonies)

        recanted = self.sensors.recants and not self._evidence.beats_the_truth(INTERFERED)
        if self._overruled or recanted or self._starts_afresh(seen):
            self.height.forget()
            self._utc.forget()
            self._trust(seen, 0j)
        elif self.ours.correct() and not self._evidence.beats_the_truth(INTERFERED):
            self._jumps = JumpMeter()
            self._trust(self._observe(fix, reading), self._held_m)
        elif self._is_harmless(seen):
            self._acquit(seen, seen.apart_m)
        elif verdict:
            self._convict(seen, verdict, [said for said in testimonies if said.explanation is verdict])
        elif begins or not self.state.is_trusted:
            self._acquit(seen, min(self._held_m, 0j, key=lambda held_m: abs(seen.apart_m - held_m)))
        else:
            self._use(seen)
        self._doubted_s = self._doubted_since_s(testimonies)
        self.attack_m, self._only_absent, self._in_gap = seen.apart_m, False, False
        self._fix_s, self._position_at_fix_m = fix.time_s, self._navigator.state.position_m

    def _doubted_since_s(self, testimonies: list[Testimony]) -> float:
        """Evidence that is too weak for an alarm is enough to undo the last fixes, if the fix is then lost."""
        least, alarm = SUSPICIOUS_SHARE * self._evidence.threshold, self.alarms.standing
        onsets_s = [said.earliest_s for said in testimonies if said.explanation is DRIFTING and said.weight > least]
        if alarm and self._fix_s - alarm.raised_s < RUNAWAY_S and self._reckoning.accused:
            onsets_s.append(alarm.entry.time_s - 1.0)
        return min(filter(None, onsets_s), default=math.inf)

    def _observe(self, fix: GpsFix, reading: Reading) -> Observation:
        state, reading = self._navigator.state, reading._replace(true_s=reading.true_s - self.motion.late_s)
        # A receiver that has just reacquired is often half its reported accuracy away from where it was.
        accuracy_m = min(self._radio.receiver.accuracies(fix)[0], self._small_m / 2)
        own_m, moved_m = math.sqrt(state.variance(part.POSITION)), state.position_m - self._position_at_fix_m
        jump_m = self._jumps.measure(reading, state.velocity_mps, moved_m, own_m, accuracy_m)
        sigma_m = math.hypot(own_m, reading.noise_m, accuracy_m / 2)
        sigma_mps = math.hypot(math.sqrt(state.variance(part.VELOCITY)), reading.noise_mps, UNMODELLED_MPS)
        apart_m, apart_mps = self._navigator.apart(reading)
        return Observation(fix, reading, fix.time_s - self._fix_s, jump_m, apart_m, apart_mps, sigma_m, sigma_mps)

    def _begins_a_stretch(self, seen: Observation) -> bool:
        """After a gap, or a jump that is large beside the offset. Small ones only add to that."""
        jump_m, radio = seen.jump_m, self._radio
        if self._in_gap or not jump_m:
            return self._in_gap
        if not self.state.is_trusted:
            least_m = min(self._small_m, abs(seen.apart_m - jump_m) / 2)
            return abs(jump_m) > least_m or self._evidence.beats_the_truth(BROADCAST)
        explained = abs(jump_m) < self._small_m and radio.receiver.explains(seen.fix, abs(jump_m))
        small = abs(self._held_m + jump_m) <= self._small_m or explained
        return not small or radio.hears_transmitter(seen.fix.time_s) or self._jumps.undoes_slip(jump_m)

    def _begin_stretch(self, seen: Observation) -> None:
        was_broadcast = self._evidence.beats_the_truth(BROADCAST)
        jammed = self.alarms.standing is not None and self.alarms.standing.reason is not Reason.GPS_LOST
        self._reckoning.begin_stretch(seen, self._held_m, self._jumps.slip_m, seen.interval_s * self._in_gap, jammed)
        # The doubt that a restart has added is no reason to believe an offset that was known to be false.
        self._evidence.standing[DISPLACED] = max(self._evidence.standing[DISPLACED], self._displaced_before)
        self._displaced_before = 0.0
        self.motion.restart(presumed_true=not was_broadcast and self._evidence.odds(DISPLACED) < 0)
        self.alarms.begin_stretch(seen.fix.time_s, self._in_gap)
        self._jumps.slip_m = 0j
        self.sensors.close_case()
        if self.state is Integrity.OFFSET:
            self.state = Integrity.FALSE

    def _starts_afresh(self, seen: Observation) -> bool:
        """A parked vehicle may have been carried anywhere, so only what needs no reckoning still counts."""
        beats, unsettled = self._evidence.beats_the_truth, seen.jump_m or self._held_m or not self.state.is_trusted
        stands = beats(INTERFERED) or (beats(BROADCAST) and self._reckoning.accused)
        return self.ours.is_parked and bool(unsettled) and not stands

    def _is_harmless(self, seen: Observation) -> bool:
        """The fixes are only displaced, steadily, and by so little that either reading will do."""
        most_m = self._parameters.tolerance_m if self._reckoning.accused else self._small_m
        only = [each for each in Explanation if self._evidence.beats_the_truth(each)] == [DISPLACED]
        if self.state.is_trusted or not only or self._radio.hears_transmitter(seen.fix.time_s):
            return False
        return max(abs(seen.apart_m), 2 * seen.sigma_m) < most_m and self._reckoning.is_steady

    def _convict(self, seen: Observation, verdict: Explanation, testimonies: list[Testimony]) -> None:
        navigator, likeliest_s, earliest_s = self._navigator, self._fix_s, None
        # A spoofer's motion is used only for want of any other.
        shunned = verdict in NO_MEASURE_OF_MOTION or bool(self.sensors.roster.good)
        if newly := seen.innovation is not None and (shunned or self.state.is_trusted):
            # Of the witnesses that carry the verdict, the one that looks back furthest.
            least = CARRYING_SHARE * max((said.weight for said in testimonies), default=0.0)
            carrying = (said for said in testimonies if said.weight >= least)
            said = min(carrying, key=lambda said: said.earliest_s or math.inf, default=Testimony(verdict, 0.0))
            likeliest_s, earliest_s = said.likeliest_s or likeliest_s, said.earliest_s
            if verdict in (BROADCAST, DRIFTING) and (still_s := self.motion.still_since_s(seen)) < likeliest_s:
                likeliest_s, earliest_s = still_s, min(still_s, earliest_s or still_s)
            if earliest_s is not None:
                self.sensors.note_conviction(said, earliest_s)
                navigator.forget_gps_after(earliest_s + STEP_S / 2, across_anchors=verdict is BROADCAST)
            self._evidence.convict(verdict)
            self._reckoning.accused |= verdict is not INTERFERED
            self.motion.presumed_true = False
        if verdict is INTERFERED:
            reason = self._radio.alarm_reason(seen.fix.time_s) or Reason.GPS_LOST
        elif verdict is BROADCAST and self.motion.presumed_true and not self.state.is_trusted:
            reason = Reason.GPS_LOST  # fixes that only have yet to prove themselves are not called a spoof
        else:
            reason = Reason.SPOOFING
        self.alarms.uphold(reason, likeliest_s, earliest_s)
        self.doubt = verdict.value
        if shunned:
            self.state = Integrity.FALSE
        elif seen.innovation and not newly:
            navigator.fuse(seen.innovation)
        else:
            self._admit(seen)
            navigator.free_offset()
            self.state, self._unseen_mps = Integrity.OFFSET, UNSEEN_MPS + abs(seen.apart_mps)

    def _acquit(self, seen: Observation, offset_m: complex) -> None:
        """Nothing beats the truth now. If that lasts, the fixes are trusted, as having this small offset."""
        if self.alarms.on_probation_s(seen.fix.time_s) >= self._parameters.recovery_time_s:
            self._trust(seen, offset_m)
        elif seen.innovation:
            self._navigator.fuse(seen.innovation)

    def _admit(self, seen: Observation) -> None:
        """The fixes' motion is used from here on, so the witnesses that watch it in use take over."""
        self._navigator.resume(seen.apart_mps)
        self._signatures.restart()
        self._evidence.admit()
        self.sensors.restart()

    def _trust(self, seen: Observation, offset_m: complex) -> None:
        self._admit(seen)
        self._navigator.reanchor(offset_m)
        self._navigator.fuse(self._navigator.compare(seen.reading))
        self._radio.accept(seen.fix, self._overruled)
        self._evidence.acquit()
        self.sensors.close_case()
        self.state, self.doubt, self.alarms.standing = Integrity.GOOD, "", None
        self._held_m, self._unseen_m, self._adopting, self._overruled = offset_m, 0.0, False, False

    def _use(self, seen: Observation) -> None:
        """A trusted fix."""
        fix, navigator, receiver = seen.fix, self._navigator, self._radio.receiver
        assert seen.innovation
        navigator.fuse(seen.innovation, fix.position_accuracy_m)
        offset_m = abs(navigator.state.vector(part.OFFSET))
        self._adopting = receiver.explains(fix, offset_m) if seen.jump_m else self._adopting
        if offset_m and (self._adopting or offset_m < SMALLEST_M):
            navigator.adopt_offset(min(ADOPTING_MPS * self.alarms.fix_interval_s / offset_m, 1.0))
        self._held_m = navigator.state.vector(part.OFFSET)
        receiver.learn(fix)
        self.alarms.learn(seen.interval_s)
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
