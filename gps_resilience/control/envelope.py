"""The last word on what may be asked of the autopilot. In an alarm it reads no estimate at all.

A multicopter that holds a lean settles at the airspeed at which drag cancels it. So the envelope flies a model of
that, driven by nothing but the commands themselves, and takes off any lean that would push the model past the limit.
The model is set right while GPS is trusted, and is on its own from the alarm on. Trusted fixes may be false, and then
look like a wind that keeps rising or a drag that keeps growing. So the model believes in a change of either only
slowly, and only so far from what it was before we took over: the lean has a limit, however the fixes are judged.
"""

import cmath
import math
from dataclasses import replace

from gps_resilience.geometry.planar import limit, unit
from gps_resilience.parameters import Parameters
from gps_resilience.records import Air, Estimate, Stance

SPEED_MARGIN = 1.15  # so that a controller at its own limit is not clipped by gusts
CLOSING_PER_S = 2.0
MAX_JERK_MPS3 = 25.0
WIND_CHANGE_MPS2, GUST_MPS = 0.08, 0.7  # believed: a steady change at this rate, and this much at once
MOST_CHANGE_MPS, USUAL_CHANGE_MPS2 = 3.0, 0.03  # from the usual wind, which changes only while another flies
MOST_DRAG_RATIO = 1.25  # to the drag that was learned before the first alarm
PULL_MPS2 = 1.0  # this much lean is all that an estimate can add to what the model allows
SETTLING_S = 12.0  # the first wind of a flight is taken as it comes
LONGEST_INTERVAL_S = 1.0


class Envelope:
    def __init__(self, parameters: Parameters) -> None:
        self._parameters = parameters
        self._air: Air | None = None  # None: a plant with no drag, for which a lean has no top speed
        self._velocity_mps = self._trim_mps2 = 0j
        self._thrust_mps2: complex | None = None
        self._push_mps2 = self._usual_mps2 = 0j  # of the wind and trim, as far as it is believed
        self._learned: Air | None = None
        self._flown_s, self._watched_s, self._is_learning = 0.0, -math.inf, True

    @property
    def still_mps2(self) -> complex:
        """The lean at which drag alone brings the vehicle to rest."""
        return -self._air.force_mps2(0j) - self._trim_mps2 if self._air else 0j

    def let_go(self) -> None:
        """Someone else is flying."""
        self._thrust_mps2, self._trim_mps2 = None, 0j

    def watch(self, estimate: Estimate, ours: bool) -> None:
        """Call this for every estimate, whoever is flying."""
        air, interval_s = estimate.air, estimate.time_s - self._watched_s
        self._watched_s, interval_s = estimate.time_s, min(interval_s, LONGEST_INTERVAL_S) if interval_s > 0 else 0.0
        if estimate.stance is not Stance.FLYING:
            self._flown_s, self._is_learning = 0.0, True
        self._is_learning &= estimate.alarm is None
        if air is None or estimate.alarm:
            return
        self._learned = air if self._is_learning else self._learned
        self._flown_s += interval_s
        push_mps2 = air.wind_mps2 + self._trim_mps2
        if self._flown_s < SETTLING_S and self._is_learning:
            self._push_mps2 = self._usual_mps2 = push_mps2
            return
        drag_per_s = self._believed(air).drag_per_s
        self._push_mps2 += limit(push_mps2 - self._push_mps2, WIND_CHANGE_MPS2 * drag_per_s * interval_s)
        if not ours:
            self._usual_mps2 += limit(self._push_mps2 - self._usual_mps2, USUAL_CHANGE_MPS2 * drag_per_s * interval_s)
        self._push_mps2 = self._usual_mps2 + limit(self._push_mps2 - self._usual_mps2, MOST_CHANGE_MPS * drag_per_s)

    def _believed(self, air: Air) -> Air:
        learned = self._learned or air
        drag_per_s = min(air.drag_per_s, MOST_DRAG_RATIO * learned.drag_per_s)
        return Air(air.wind_mps2, drag_per_s, min(air.curvature_s2pm, MOST_DRAG_RATIO * learned.curvature_s2pm))

    def set_model(self, air: Air | None, velocity_mps: complex, trim_mps2: complex, interval_s: float) -> None:
        """`trim_mps2` is what the vehicle has been doing beyond its commands and the air, as from a bent frame.

        The model's velocity is pulled to the estimate's for `interval_s`, which is infinite to set it outright.
        """
        self._air, self._trim_mps2 = air, trim_mps2
        if air and self._learned:
            believed, change_mps2 = self._believed(air), air.wind_mps2 + trim_mps2 - self._push_mps2
            doubted_mps2 = change_mps2 - limit(change_mps2, GUST_MPS * believed.drag_per_s)
            self._air = replace(believed, wind_mps2=air.wind_mps2 - doubted_mps2)
            velocity_mps = self._air.velocity_mps(air.force_mps2(velocity_mps))  # the same force, in the believed air
        self._velocity_mps += limit(velocity_mps - self._velocity_mps, PULL_MPS2 * interval_s)

    def allow(self, thrust_mps2: complex, speed_limit_mps: float, interval_s: float) -> complex:
        settings = self._parameters
        thrust_mps2 = thrust_mps2 if cmath.isfinite(thrust_mps2) else 0j
        if self._air is None:
            return limit(thrust_mps2, settings.max_thrust_mps2)
        drag_mps2, forwards = self._air.force_mps2(self._velocity_mps) + self._trim_mps2, unit(self._velocity_mps)
        room_mps = SPEED_MARGIN * speed_limit_mps - abs(self._velocity_mps)
        allowed_mps2 = max(CLOSING_PER_S * room_mps, -settings.max_acceleration_mps2)
        excess_mps2 = ((thrust_mps2 + drag_mps2) / forwards).real - allowed_mps2
        thrust_mps2 = limit(thrust_mps2 - max(excess_mps2, 0.0) * forwards, settings.max_thrust_mps2)
        if (last_mps2 := self._thrust_mps2) is not None:
            thrust_mps2 = last_mps2 + limit(thrust_mps2 - last_mps2, MAX_JERK_MPS3 * interval_s)
        self._thrust_mps2 = thrust_mps2
        self._velocity_mps += (thrust_mps2 + drag_mps2) * interval_s
        return thrust_mps2
