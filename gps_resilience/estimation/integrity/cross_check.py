"""The other sensors as a witness against GPS, and GPS and the IMU as witnesses against them."""

import math
from collections.abc import Iterator

import numpy as np

from gps_resilience.estimation.aiding.blame import Blame
from gps_resilience.estimation.aiding.intake import Intake, Sample
from gps_resilience.estimation.aiding.roster import Member, Roster
from gps_resilience.estimation.integrity.explanations import DISPLACED, DRIFTING, Observation, Testimony
from gps_resilience.estimation.navigation import aids
from gps_resilience.estimation.navigation.aids import MODELS, PERIOD_S
from gps_resilience.estimation.navigation.navigator import MEMORY_S, Advance, Navigator
from gps_resilience.records import ImuStep, Sensor, Stance

# By how much GPS's fault must fit better than a sensor's. A sensor seldom steps by a little, but often drifts.
STEP_LEAD, RAMP_LEAD = -3.0, 6.0
DROPPING_CHI2, UNDECIDED_CHI2 = 24.0, 200.0
# Without GPS the sensor is all that we have, so it is dropped only for a large fault: sudden, or else very clear.
BLIND_CHI2, BLIND_MPS, CLEAR_CHI2, CLEAR_MPS = 45.0, 0.8, 80.0, 2.5
USUAL_CHI2 = 8.0  # the best of so many onsets fits this well by chance, so with less the sensor speaks for GPS
SMALLEST_MPS = 0.25  # a real flow sensor was 0.2 m/s wrong for minutes
MARGIN_S, STALE_S = 1.0, 2.0
CLOSE_CHI2, FEWEST_MEANS = 4.0, 4
APPEAL_S, APPEAL_CHI2, APPEAL_MPS = 120.0, 60.0, 0.1


class CrossCheck:
    def __init__(self, navigator: Navigator) -> None:
        self._navigator, self._intake, self.roster = navigator, Intake(navigator), Roster(navigator)
        self._blame: Blame | None = None
        self._watched: tuple[Sensor, ...] = ()
        self._stance, self._in_use = Stance.FLYING, True
        self._said, self._said_s = Testimony(DRIFTING, 0.0), -math.inf
        self._close_s: dict[Sensor, float] = {}  # when each position last agreed closely
        self._appeal: Appeal | None = None
        self.recants = False  # GPS was convicted on the word of a sensor that has proved wrong

    def add(self, sample: Sample) -> None:
        self._intake.add(sample, self._stance)

    def restart(self) -> None:
        """Navigation has been put back, or set anew."""
        self._blame, self._said = Blame(self._watched) if self._watched else None, Testimony(DRIFTING, 0.0)

    def follow(self, step: ImuStep, advance: Advance, gps_in_use: bool) -> None:
        if gps_in_use != self._in_use or step.stance is not self._stance:
            self.restart()
        self._stance, self._in_use = step.stance, gps_in_use
        if self._blame:
            self._blame.advance(step.time_s, advance.transition)
            if advance.drag:
                self._blame.add_other(advance.drag)
        for aid in self._intake.due():
            innovation, member = self.roster.take(aid, gps_in_use), self.roster.members[aid.sensor]
            if aid.sensor in MODELS and aid.sensor not in self._watched:
                self._watched += (aid.sensor,)
                self.restart()
            elif self._blame and aid.sensor in MODELS and aid.is_used:
                self._blame.add_sensor(aid.sensor, PERIOD_S, innovation, self.roster.may_accuse(member))
                self._lay_blame(self._blame)
            elif self._blame and aid.is_used and not gps_in_use:
                self._blame.add_other(innovation)

    def _lay_blame(self, blame: Blame) -> None:
        believed = [member for member in map(self.roster.members.__getitem__, self._watched) if member.lie is None]
        theirs, member = max(((blame.likeliest(each.sensor), each) for each in believed), key=lambda pair: pair[0].fit)
        size_mps = theirs.size_mps / (abs(aids.gain_of(self._navigator.state, member.sensor)) + 1e-9)
        if not self._in_use:
            sudden = theirs.fit > BLIND_CHI2 and theirs.evidence > DROPPING_CHI2 and size_mps > BLIND_MPS
            if sudden or (theirs.fit > CLEAR_CHI2 and size_mps > CLEAR_MPS):
                self._drop(member, theirs.earliest_s, theirs.size_mps)
            return
        gps = blame.likeliest(None)
        lead = gps.fit - theirs.fit
        doubted = gps.is_ramp or self.roster.is_on_probation(member)
        accused = lead > (RAMP_LEAD if doubted else STEP_LEAD) and self.roster.may_accuse(member)
        accused &= gps.size_mps > SMALLEST_MPS
        weight = (gps.evidence if accused else min(gps.evidence, USUAL_CHI2)) - USUAL_CHI2
        self._said = Testimony(
            DRIFTING, weight * self.roster.may_accuse(member), False, gps.earliest_s - MARGIN_S, gps.likeliest_s
        )
        self._said_s = self._navigator.state.time_s
        clearly_theirs = lead < (-RAMP_LEAD if gps.is_ramp else STEP_LEAD)
        if not accused and theirs.evidence > (DROPPING_CHI2 if clearly_theirs else UNDECIDED_CHI2):
            self._drop(member, theirs.earliest_s, theirs.size_mps)

    def _drop(self, member: Member, since_s: float, lie_mps: float) -> None:
        self.roster.drop(member, since_s - MARGIN_S, lie_mps, self._in_use)
        self.recants, self._appeal = self._appeal is not None and not self.roster.good, None
        self.restart()

    def testify(self, seen: Observation) -> Iterator[Testimony]:
        if seen.innovation is None:
            good = [member for member in self.roster.good if member.sensor in MODELS]
            if self._appeal and len(good) == 1 and self._appeal.is_upheld(seen, self._navigator.state.velocity_mps):
                self._drop(good[0], seen.fix.time_s, abs(seen.apart_mps))
            return
        if self._blame:
            self._blame.add_fix(seen.reading.true_s, seen.innovation)
        if seen.fix.time_s - self._said_s < STALE_S:
            yield self._said
        for member in self.roster.members.values():
            settled = len(member.residuals) >= FEWEST_MEANS and not self.roster.is_on_probation(member)
            if member.sensor not in MODELS and settled and self.roster.may_accuse(member):
                yield self._testify_to_place(member, seen.fix.time_s)

    def _testify_to_place(self, member: Member, now_s: float) -> Testimony:
        """A sensor of position does not drift, so if the two have crept apart, it was GPS."""
        chi2 = min(self.roster.position_chi2(member, apart_m) for _, apart_m in list(member.residuals)[-FEWEST_MEANS:])
        if chi2 < CLOSE_CHI2 or member.sensor not in self._close_s:
            self._close_s[member.sensor] = now_s
        return Testimony(DISPLACED, chi2, False, now_s - MEMORY_S, self._close_s[member.sensor])

    def note_conviction(self, said: Testimony, earliest_s: float) -> None:
        """Call this before navigation is put back."""
        self.roster.reinstate_since(earliest_s - 2 * MARGIN_S)
        self._appeal = Appeal(self._navigator.state.time_s) if said is self._said else None
        self.restart()

    def close_case(self) -> None:
        """The fixes that were convicted have ended, or are trusted again."""
        self._appeal, self.recants = None, False


class Appeal:
    """A drag keeps its direction when the vehicle turns or stops. A sensor's wrong gain does not."""

    def __init__(self, time_s: float) -> None:
        self._until_s, self._closed_s = time_s + APPEAL_S, time_s
        self._open: list[tuple[complex, complex]] = []
        self._means: list[tuple[complex, complex]] = []  # of each second: our velocity, and the fixes' less ours

    def is_upheld(self, seen: Observation, velocity_mps: complex) -> bool:
        if seen.fix.time_s > self._until_s:
            return False
        self._open.append((velocity_mps, seen.apart_mps))
        if seen.fix.time_s - self._closed_s < 1.0:
            return False
        self._closed_s = seen.fix.time_s
        self._means.append(tuple(np.mean(self._open, axis=0)))
        self._open.clear()
        ours_mps, apart_mps = np.array(self._means).T
        shapes = np.column_stack([np.ones(len(ours_mps)), ours_mps])
        by_drag, by_gain, by_both = (_left(shapes[:, which], apart_mps) for which in ([0], [1], [0, 1]))
        noise_m2ps2 = max(by_both / len(ours_mps) / 2, APPEAL_MPS**2)
        return by_drag - by_gain > APPEAL_CHI2 * noise_m2ps2 and by_gain - by_both < (by_drag - by_both) / 4


def _left(shapes: np.ndarray, values: np.ndarray) -> float:
    return float(np.sum(abs(values - shapes @ np.linalg.lstsq(shapes, values, rcond=None)[0]) ** 2))
