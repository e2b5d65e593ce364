"""Noise-free inputs for the integrity monitors, so that each rule can be tested alone."""

from dataclasses import replace
from unittest.mock import Mock

from gps_resilience.estimation.integrity.hypotheses import Hypothesis, Observation, Score, Scoreboard
from gps_resilience.estimation.integrity.integrity_monitor import IntegrityMonitor
from gps_resilience.estimation.integrity.monitors.receiver import Radio
from gps_resilience.estimation.navigation.history import Reading
from gps_resilience.estimation.navigation.navigator import Navigator
from gps_resilience.parameters import Parameters
from gps_resilience.records import STEP_S, BaroSample, GpsFix, ImuStep, SignalSample

THRESHOLD = Parameters().detector_threshold


def new_navigator():
    return Navigator(ImuStep(0.0, 0j), GpsFix(0.0, 0j, 0j), Parameters())


def reading_of(fix):
    return Reading(fix.time_s, fix.position_m, fix.velocity_mps, 0.2, 0.06, (0.0, 0.0, 0.0))


AGREES = new_navigator().compare(reading_of(GpsFix(0.0, 0j, 0j)))


def found(hypothesis, weight=60, earliest_s=None, likeliest_s=None):
    return [Score(hypothesis, weight, False, earliest_s, likeliest_s)]


def spy(owner, name):
    setattr(owner, name, mock := Mock(wraps=getattr(owner, name)))
    return mock


def board(**odds):
    """Such as `board(BROADCAST=5)`, for a score of 5 over the threshold. The others are 0."""
    scores = {each: THRESHOLD + odds.get(each.name, -THRESHOLD) for each in Hypothesis}
    return Scoreboard(THRESHOLD, scores, scores)


def observed(time_s, position_m=0j, velocity_mps=0j, in_use=True, fix=None, **fields):
    """A fix, against an estimate that stands at the origin. `fix` has more fields of the fix."""
    fix = GpsFix(time_s, position_m, velocity_mps, **(fix or {}))
    seen = Observation(fix, reading_of(fix), 0.2, 0j, 0j, position_m, velocity_mps or 0j, 1.0, 0.2)
    return replace(seen, innovation=AGREES if in_use else None, **fields)


def times_s(start_s, end_s, period_s=0.2):
    return [start_s + period_s * count for count in range(1, round((end_s - start_s) / period_s) + 1)]


class Hover:
    """The whole integrity monitor over a vehicle that stands still in the air. `scores` are added to each fix's."""

    def __init__(self, seconds=3.0, **parameters):
        self.navigator, self.radio, self.scores = new_navigator(), Radio(), []
        self.monitor = IntegrityMonitor(Parameters(**parameters), self.navigator, self.radio, 0.0)
        self.monitor._monitors.append(self)
        self.fly(seconds)

    @property
    def now_s(self):
        return self.navigator.state.time_s

    @property
    def alarm(self):
        return self.monitor.alarms.active

    def score(self, seen, board):
        return self.scores

    def fly(self, seconds, position_m=0j, velocity_mps=0j, step=None, scores=(), power=None, **fix):
        """With a fix at each step, or with none if `position_m` is None. The fixes move at `velocity_mps`."""
        self.scores, start_s = list(scores), self.now_s
        for time_s in times_s(start_s, start_s + seconds, STEP_S):
            self.monitor.add_imu(ImuStep(time_s, 0j, **(step or {})))
            self.monitor.height.add_baro(BaroSample(time_s, 0.0))
            if power:
                self.radio.add(SignalSample(time_s, power))
            if position_m is not None:
                report = GpsFix(time_s, position_m + (velocity_mps or 0j) * (time_s - start_s), velocity_mps, **fix)
                self.radio.add(report)
                self.monitor.add_fix(report, reading_of(report))
        return self.monitor
