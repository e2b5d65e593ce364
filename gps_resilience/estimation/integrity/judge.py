"""Decides what each fix is worth, and lets navigation use that much of it."""

import math
from dataclasses import replace

from gps_resilience.estimation.integrity import states
from gps_resilience.estimation.integrity.case import GATE_SIGMAS, Case
from gps_resilience.estimation.integrity.drag_off import DragOff
from gps_resilience.estimation.integrity.jumps import SMALLEST_M, JumpMeter
from gps_resilience.estimation.integrity.radio import Radio
from gps_resilience.estimation.integrity.residuals import Residual
from gps_resilience.estimation.integrity.signature_test import Finding, Shape, SignatureTest
from gps_resilience.estimation.integrity.states import IN_USE, TRUSTED, Event
from gps_resilience.estimation.navigation import state as part
from gps_resilience.estimation.navigation.navigator import Navigator, Reading
from gps_resilience.estimation.navigation.winds import WindShifts
from gps_resilience.parameters import Parameters
from gps_resilience.records import (
    FAULT_VARIANCE_M2PS2,
    STEP_S,
    TUMBLE_VARIANCE_M2PS2,
    Alarm,
    Crossing,
    GpsFix,
    ImuStep,
    Integrity,
    Reason,
    Stance,
)

SMALL_SHARE = 0.7  # of the tolerance: up to here an offset leaves room for the estimate's own error
POOR_SHARE = 0.35  # of the tolerance: a reported accuracy from here on is worth a word
ADOPTING_MPS = 0.2  # slower than any drag that is noticed, so that small steps gain an attacker nothing
UNDOES_SLIP_SHARE = 0.4
BREWING_SHARE = 0.5  # of the threshold: trusting afresh forgets the evidence, so it waits until there is little
FAULT_HOLD_S = 2.5
PARKED_S = 3.0  # a vehicle that has only just disarmed may be about to arm again
SILENT_S, MISSED_FIXES = 1.0, 2.5  # the fix is lost after the longer of these
INTERVAL_SHARE, LONGEST_INTERVAL_S = 0.3, 2.0  # for learning how often fixes come
REACQUIRING_S = 1.0
UNMODELLED_MPS = 0.15
RADIO_DELAY_S = 2.0  # the radio says nothing of when fixes turned false, so this much before it is not relied on


class Judge:
    def __init__(self, parameters: Parameters, navigator: Navigator, radio: Radio, fix_s: float) -> None:
        self._parameters, self._navigator, self._radio = parameters, navigator, radio
        self._small_m = SMALL_SHARE * parameters.tolerance_m
        self._test, self._jumps = SignatureTest(), JumpMeter()
        self.state = Integrity.GOOD
        self.doubt = ""
        self.alarm: Alarm | None = None
        self.statistic = 0.0
        self.attack_m = self._apart_mps = 0j  # the last fix less our estimate, before it was used
        self.fault_s = self._upset_s = self._tumble_s = -math.inf
        self._case: Case | None = None
        self._last_drag: DragOff | None = None
        self._fix_s, self._fix_interval_s = fix_s, 1.0
        self._position_at_fix_m = navigator.state.position_m
        self._good_since_s: float | None = None
        self._stance, self._parked_s = Stance.PARKED, PARKED_S
        self._creeping = self._adopting = self._overruled = False

    @property
    def doubt_m(self) -> float:
        """What the error bound must cover beyond the filter's own."""
        return self._case.unseen_m + abs(self._case.held_m) if self._case else abs(self._offset_m)

    @property
    def _offset_m(self) -> complex:
        return self._navigator.state.vector(part.OFFSET)

    @property
    def _now_s(self) -> float:
        return self._navigator.state.time_s

    def overrule(self) -> None:
        """The operator says that the next fix is true."""
        # With no fix to look at, they cannot vouch for whichever comes next.
        self._overruled = self.state is not Integrity.ABSENT

    def add_imu(self, step: ImuStep) -> None:
        advance = self._navigator.advance(step, self.state in TRUSTED, bool(self._case and self._case.only_absent))
        self._parked_s = self._parked_s + STEP_S if step.stance is Stance.PARKED else 0.0
        if step.variance_m2ps2 >= FAULT_VARIANCE_M2PS2:
            self.fault_s = step.time_s
        if advance.is_upset or step.stance is not self._stance:
            self._upset_s = step.time_s
        self._stance = step.stance
        if step.variance_m2ps2 >= TUMBLE_VARIANCE_M2PS2:
            self._tumble_s = step.time_s
            self._navigator.doubt_what_was_learned()
        if self.state in IN_USE:
            self._test.follow(step, advance, self._navigator.aliased)
            if step.time_s - max(self.fault_s, self._upset_s) < FAULT_HOLD_S:
                self._test.excuse_imu()
        if self._case and self.state is Integrity.OFFSET:
            self._case.unseen_m += self._case.unseen_mps * STEP_S
        if not step.complete:
            self._jumps.widen()
            self._fix_s += STEP_S  # fixes cannot be judged in a gap of the IMU, so their absence there is no sign
        if step.time_s - self._fix_s > max(SILENT_S, MISSED_FIXES * self._fix_interval_s):
            self.no_fix()

    def no_fix(self) -> None:
        reason = Reason.JAMMING if self._radio.is_jammed(self._now_s) else Reason.GPS_LOST
        if self._case is None:
            self._raise(reason, None, self._fix_s).only_absent = True
        assert self._case and self.alarm
        self._case.no_fix()
        self._good_since_s = None
        self.alarm = replace(
            self.alarm, exit=None, reason=reason if self.alarm.reason is Reason.GPS_LOST else self.alarm.reason
        )
        self._go(Event.LOST, "no fix")

    def add_fix(self, fix: GpsFix, reading: Reading) -> None:
        navigator, accuracy_m = self._navigator, self._radio.receiver.accuracies(fix)[0]
        moved_m = navigator.state.position_m - self._position_at_fix_m
        ignored_m, own_sigma_m = min(accuracy_m, self._small_m / 2), math.sqrt(navigator.state.variance(part.POSITION))
        jump_m = self._jumps.measure(
            reading, navigator.state.velocity_mps, moved_m, GATE_SIGMAS * own_sigma_m, ignored_m
        )
        self.attack_m, self._apart_mps = navigator.apart(reading)
        case = self._case  # one that this fix opens has its jump already
        unsettled = jump_m or self._case or self._offset_m
        starts_afresh = self._parked_s >= PARKED_S and unsettled and not self._radio.alarm_reason(self._now_s)
        if self._overruled or starts_afresh:
            self._trust(fix, reading, 0j)
        elif self.state in IN_USE:
            self._use(fix, reading, jump_m)
        if self._case:
            self._review(self._case, fix, reading, jump_m if self._case is case else 0j)
        if self.state in TRUSTED:
            self._weigh_doubts(fix)
            interval_s = min(max(fix.time_s - self._fix_s, 0.0), LONGEST_INTERVAL_S)
            self._fix_interval_s += INTERVAL_SHARE * (interval_s - self._fix_interval_s)
        self._fix_s, self._position_at_fix_m = fix.time_s, navigator.state.position_m

    def _use(self, fix: GpsFix, reading: Reading, jump_m: complex) -> None:
        """A jump goes into the offset, and what is left of the fix is tested before it is fused."""
        navigator, trusted, held_m = self._navigator, self.state in TRUSTED, self._offset_m
        if trusted and jump_m and abs(jump_m + self._jumps.slip_m) < UNDOES_SLIP_SHARE * abs(jump_m):
            navigator.reanchor(held_m)  # the position had crept away unseen, and has come back
            self._jumps.slip_m, jump_m = 0j, 0j
        elif jump_m or self._creeping:
            navigator.free_offset()
        innovation = navigator.compare(reading)
        if self._parked_s or self._now_s - self._tumble_s < FAULT_HOLD_S:
            self._test = SignatureTest()  # it may be carried about, or the antenna is tumbling too
        else:
            primed = self._radio.is_suspicious(self._now_s)
            finding = self._test.update(self._fix_s, fix.time_s, innovation, self._radio.receiver.usual, primed)
            self.statistic = finding.statistic
            # A jammed receiver strays too, but no further than it admits.
            explained = self._radio.receiver.jamming and abs(self.attack_m) < 2 * fix.position_accuracy_m
            if finding.statistic > self._parameters.detector_threshold and not explained:
                self._reject(finding, jump_m)
                return

        if trusted and jump_m and not self._is_excusable(fix, held_m, jump_m):
            self._raise(Reason.SPOOFING, None, self._fix_s, jump_m)
            self._go(Event.DISPLACED, f"the fix stepped by {abs(jump_m):.0f} m")
        elif trusted and (reason := self._radio.alarm_reason(self._now_s)):
            self._raise(reason, self._fix_s - RADIO_DELAY_S, self._fix_s, jump_m)
            self._go(Event.CONTRADICTED, "the receiver is jammed" if reason is Reason.JAMMING else "a spoofer is heard")
            return
        elif trusted and jump_m:
            self._adopting = self._radio.receiver.explains(fix, abs(held_m + jump_m))
        navigator.fuse(innovation, fix.position_accuracy_m if self.state in TRUSTED else None)

    def _is_excusable(self, fix: GpsFix, held_m: complex, jump_m: complex) -> bool:
        """The steps add up to little, or the receiver explains this small one and the earlier ones were tolerable."""
        if self._radio.hears_transmitter(self._now_s):
            return False
        on_top = abs(jump_m) < self._small_m and abs(held_m) < self._parameters.tolerance_m
        return abs(held_m + jump_m) <= self._small_m or (on_top and self._radio.receiver.explains(fix, abs(jump_m)))

    def _reject(self, finding: Finding, jump_m: complex) -> None:
        if self._case:
            self._navigator.forget_gps_after(finding.earliest_onset_s + STEP_S / 2)
        case = self._case or self._raise(Reason.SPOOFING, finding.earliest_onset_s, finding.likeliest_onset_s, jump_m)
        case.add_finding(finding)
        self._test, self._creeping = SignatureTest(), finding.shape is Shape.POSITION_DRAG
        if self._creeping:
            self._go(Event.DISPLACED, "the fix creeps away from its own velocity")
        else:
            self._go(Event.CONTRADICTED, "the fix moves as the vehicle does not")

    def _review(self, case: Case, fix: GpsFix, reading: Reading, jump_m: complex) -> None:
        """Looks for evidence that the alarm can end, or at least that the fixes' motion can be used."""
        assert self.alarm
        residual = self._residual(fix, reading)
        case.add(residual, jump_m, self._apart_mps)
        if case.window.is_steady:
            self._creeping = False
        if (offset_m := self._acquitted_offset_m(case, residual)) is None:
            self._good_since_s, self.alarm = None, replace(self.alarm, exit=None)
            self._classify(case, residual)
            return
        if self._good_since_s is None or jump_m:
            # After an outage, the receiver has needed a moment to find the satellites.
            unbroken = fix.time_s - self._fix_s < 1.5 * self._fix_interval_s
            late_s = self._fix_interval_s / 2 if unbroken else REACQUIRING_S
            self._good_since_s = fix.time_s
            self.alarm = replace(self.alarm, exit=self._crossing(fix.time_s - late_s, late_s))
        if fix.time_s - self._good_since_s >= self._parameters.recovery_time_s:
            self._trust(fix, reading, offset_m)

    def _acquitted_offset_m(self, case: Case, now: Residual) -> complex | None:
        """None while the alarm must go on. Otherwise the offset that the fixes are still taken to have."""
        in_use = self.state is Integrity.OFFSET
        brewing = in_use and not case.returned and self.statistic > BREWING_SHARE * self._parameters.detector_threshold
        if brewing or self._radio.objects(case.onset_s, self._now_s):
            return None
        if case.has_ended_a_drag:
            return case.held_m
        if not case.moves_plausibly(now):
            return None

        jumped_back = case.returned and not case.is_dragged(now)
        never_false = not (case.seen_false or in_use)
        fell_silent = self._radio.fell_silent(case.onset_s, self._now_s)
        if jumped_back or (case.within_gate(now) and (never_false or fell_silent)):
            return case.held_m
        if self._creeping or self._radio.hears_transmitter(self._now_s):
            return None

        stepped_m = case.held_m + case.step_m
        if not case.moved_falsely and max(abs(stepped_m), abs(now.position_m)) < self._small_m:
            return stepped_m  # both readings lie within the tolerance
        if in_use and case.gains_nothing(now):
            return case.held_m
        within_tolerance = abs(now.position_m) < self._parameters.tolerance_m and abs(case.step_m) < self._small_m
        return now.position_m if in_use and within_tolerance and case.window.is_steady else None

    def _classify(self, case: Case, now: Residual) -> None:
        assert self.alarm
        if self.state is Integrity.OFFSET:
            return
        captured = self._radio.alarm_reason(self._now_s) is Reason.SPOOFING
        if case.is_vouched_for(now, strictly=case.moved_falsely or captured):
            self._navigator.resume(now.velocity_mps)
            self._navigator.free_offset()
            self._test, self._creeping = SignatureTest(), False
            case.vouch(now)
            self._go(Event.VOUCHED, f"the fix is {abs(now.position_m):.0f} m off")
        elif case.seen_false or not case.within_gate(now):
            self._go(Event.CONTRADICTED, "the fix is not where the vehicle is")
        if self.state is not Integrity.ABSENT and self.alarm.reason is Reason.GPS_LOST and not case.within_gate(now):
            self.alarm = replace(self.alarm, reason=Reason.SPOOFING)

    def _residual(self, fix: GpsFix, reading: Reading) -> Residual:
        state = self._navigator.state
        position_m, velocity_mps = self._navigator.apart(reading)
        # A receiver that has just reacquired is often half its reported accuracy away from where it was.
        accuracy_m = min(fix.position_accuracy_m, self._small_m / GATE_SIGMAS * 2)
        sigma_m = math.sqrt(state.variance(part.POSITION) + reading.noise_m**2 + (accuracy_m / 2) ** 2)
        sigma_mps = math.sqrt(state.variance(part.VELOCITY) + reading.noise_mps**2 + UNMODELLED_MPS**2)
        return Residual(fix.time_s, position_m, velocity_mps, sigma_m, sigma_mps, reading.noise_m, reading.noise_mps)

    def _weigh_doubts(self, fix: GpsFix) -> None:
        offset_m = abs(self._offset_m)
        if offset_m and (self._adopting or offset_m < SMALLEST_M):
            self._navigator.adopt_offset(min(ADOPTING_MPS * self._fix_interval_s / offset_m, 1.0))
        self._radio.receiver.learn(fix)
        if offset_m >= SMALLEST_M:
            doubt = f"the fix has stepped by {offset_m:.0f} m"
        elif self._radio.receiver.usual.position_accuracy_m > POOR_SHARE * self._parameters.tolerance_m:
            doubt = "the receiver reports poor accuracy"
        else:
            interfered = self._radio.receiver.suspicious or self._radio.receiver.deafened
            doubt = "the receiver reports interference" if interfered else ""
        self._go(Event.DOUBTED if doubt else Event.CLEARED, doubt)
        self.doubt = doubt

    def _raise(self, reason: Reason, earliest_s: float | None, likeliest_s: float, step_m: complex = 0j) -> Case:
        """Fixes after `earliest_s` are taken back. None: none has been fused since the onset."""
        if earliest_s is not None:
            self._navigator.forget_gps_after(earliest_s + STEP_S / 2)
        doubt_s = 0.0 if earliest_s is None else likeliest_s - earliest_s
        entry = self._crossing(likeliest_s + self._fix_interval_s / 2, doubt_s)
        self.alarm = Alarm(reason, self._now_s, entry, math.inf)
        self._case = Case(entry.time_s, self._offset_m, step_m, self._last_drag, self._wind_shifts)
        return self._case

    def _wind_shifts(self) -> WindShifts:
        """As they were before the fix in hand could pull on them."""
        return self._navigator.winds.shifts(self._navigator.at(self._fix_s - STEP_S))

    def _crossing(self, fix_s: float, doubt_s: float) -> Crossing:
        time_s = min(fix_s - self._parameters.gps_latency_s, self._now_s)
        state = self._navigator.at(time_s)
        doubt_m = abs(state.velocity_mps) * (doubt_s + self._fix_interval_s) / 2
        position_m = state.position_m + state.velocity_mps * (time_s - state.time_s)
        return Crossing(time_s, position_m, state.velocity_mps, math.sqrt(state.variance(part.POSITION) + doubt_m**2))

    def _trust(self, fix: GpsFix, reading: Reading, offset_m: complex) -> None:
        self._navigator.resume(self._apart_mps)
        self._navigator.reanchor(offset_m)
        if self._case and self._case.moved_falsely:
            self._navigator.doubt_what_was_learned(abs(self._apart_mps))
            self._last_drag = self._case.drag
        self._navigator.fuse(self._navigator.compare(reading))
        self._radio.receiver.accept(fix)
        self.alarm = self._case = self._good_since_s = None
        self._test, self.statistic, self._creeping, self._adopting = SignatureTest(), 0.0, False, False
        self._jumps.slip_m, self._overruled = 0j, False
        self._go(Event.ACQUITTED, "")

    def _go(self, event: Event, doubt: str) -> None:
        if (state := states.after(self.state, event)) is not self.state:
            self.state, self.doubt = state, doubt
