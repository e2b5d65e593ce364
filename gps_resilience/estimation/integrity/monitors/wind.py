"""A carry-off too gentle for the IMU looks like a wind that keeps rising. No real wind does that for long.

Real winds swing by several metres a second, but roughly, and a manoeuvre looks like more. So only a smooth ramp counts,
and only at a steady ground speed, which is what an autopilot makes of such an attack. A climb or a descent through
the wind's shear gives just such a ramp, so it must also be flown level.
"""

import math
from collections import deque
from collections.abc import Iterator

import numpy as np

from gps_resilience.estimation.integrity.hypotheses import DRIFTING, Observation, Score, Scoreboard
from gps_resilience.estimation.integrity.monitors.carry_off import CarryOff
from gps_resilience.estimation.integrity.monitors.height import Height
from gps_resilience.estimation.navigation import state as part
from gps_resilience.estimation.navigation.navigator import Navigator
from gps_resilience.estimation.navigation.wind_history import PERIOD_S
from gps_resilience.geometry.planar import Floats, Vectors, unit
from gps_resilience.records import DragModel

SPANS_S = 14.0, 20.0, 28.0
ORDINARY_MPS, SIGMA_MPS = 2.0, 0.45  # a ramp up to the first is no evidence
ROUGHNESS, MANOEUVRE = 2.5, 2.0  # nor is this many times the wind's scatter about it, or the ground speed's
EACH_HALF = 3.0  # a ramp is at most this many times as steep as each half of it; a front is not
MISSED_SHARE = 0.1  # of the time; with more, as when the IMU clips or the ground pushes, the wind is not known
MOST_OVER_IMU = 1.5  # times the IMU's own evidence, which is 0 in a real front because the IMU feels the push
MARGIN_S, LEVEL_M = 4.0, 5.0


class Wind:
    def __init__(self, navigator: Navigator, carry_off: CarryOff, height: Height) -> None:
        self._navigator, self._carry_off, self._height = navigator, carry_off, height
        self._heights_m: deque[float] = deque(maxlen=round(max(SPANS_S) / PERIOD_S))
        self._score, self._score_s = Score(DRIFTING, 0.0), -math.inf

    def score(self, seen: Observation, board: Scoreboard) -> Iterator[Score]:
        if seen.innovation is None:
            return
        if (now_s := seen.fix.time_s) - self._score_s >= PERIOD_S:
            self._heights_m.append(self._height.baro_m)
            weights = {span_s: self._weigh(span_s) for span_s in SPANS_S}
            weight, span_s = max(weights.values()), max(SPANS_S, key=lambda span_s: span_s * bool(weights[span_s]))
            weight, self._score_s = min(weight, MOST_OVER_IMU * self._carry_off.lately), now_s
            self._score = Score(DRIFTING, weight, False, now_s - span_s - MARGIN_S, now_s - span_s)
        yield self._score

    def _weigh(self, span_s: float) -> float:
        state = self._navigator.state
        past = self._navigator.winds.since(state.time_s - span_s)
        if len(past) < span_s / PERIOD_S - 2 or past[-1].drag_missed_s - past[0].drag_missed_s > MISSED_SHARE * span_s:
            return 0.0
        if abs(self._heights_m[-1] - self._heights_m[-min(len(past), len(self._heights_m))]) > LEVEL_M:
            return 0.0
        # Assume the most rotor drag that the vehicle may have, which gives the least wind.
        drag_per_s = state.drag_per_s + math.sqrt(state.covariance[part.DRAG, part.DRAG])
        calm = DragModel(0j, drag_per_s, state.air.curvature_s2pm)
        times_s, velocities_mps = (
            np.array([each.time_s for each in past]),
            np.array([each.velocity_mps for each in past]),
        )
        winds_mps = velocities_mps - np.array([calm.velocity_mps(each.force_mps2) for each in past])
        slope_mps2, half = _slope(times_s, winds_mps), len(past) // 2
        halves_mps2 = _slope(times_s[:half], winds_mps[:half]), _slope(times_s[half:], winds_mps[half:])
        ramp_mps2 = min(abs(slope_mps2), *(EACH_HALF * (each / unit(slope_mps2)).real for each in halves_mps2))
        rough_mps = float(np.std(winds_mps - slope_mps2 * (times_s - times_s[0])))
        ordinary_mps = math.hypot(ORDINARY_MPS, ROUGHNESS * rough_mps, MANOEUVRE * float(velocities_mps.std()))
        return (max(ramp_mps2 * span_s - ordinary_mps, 0.0) / SIGMA_MPS) ** 2


def _slope(times_s: Floats, values: Vectors) -> complex:
    centred_s = times_s - times_s.mean()
    return complex(values @ centred_s / (centred_s @ centred_s))
