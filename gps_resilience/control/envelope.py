"""The final limit on every thrust command. During an alarm it uses no estimate at all.

A multicopter that holds a lean settles at the airspeed at which drag cancels it. So the envelope flies a model of
that, driven by nothing but the commands themselves, and takes off any lean that would push the model past the limit.
The model is set right while GPS is trusted, and is on its own from the alarm on. Trusted fixes may be false, and then
look like a wind that keeps rising or a drag that keeps growing. So the model believes in a change of either only
slowly, and only so far from what it was before we took over: the lean has a limit, whatever we make of the fixes.
"""

import cmath
import math
from dataclasses import replace

from gps_resilience.geometry.planar import limit, unit
from gps_resilience.parameters import Parameters
from gps_resilience.records import DragModel, Estimate, LandedState

SPEED_MARGIN = 1.15  # so that a controller at its own limit is not clipped by gusts
CLOSING_PER_S = 2.0
MAX_JERK_MPS3 = 25.0
WIND_CHANGE_MPS2, GUST_MPS = 0.08, 0.7  # the fastest change of wind that is accepted, and the largest step
MOST_CHANGE_MPS, USUAL_CHANGE_MPS2 = 3.0, 0.03  # limits against the usual wind, which is updated only while PX4 flies
MOST_DRAG_RATIO = 1.25  # to the drag that was learned before the first alarm
PULL_MPS2 = 1.0  # the fastest correction of the model's velocity by the estimate
SETTLING_S = 12.0  # during this first part of a flight, any wind is accepted
LONGEST_INTERVAL_S = 1.0


class Envelope:
    def __init__(self, parameters: Parameters) -> None:
        self._parameters = parameters
        self._air: DragModel | None = None  # None: a plant with no drag, for which a lean has no top speed
        self._velocity_mps = self._trim_mps2 = 0j
        self._thrust_mps2: complex | None = None
        self._push_mps2 = self._usual_mps2 = 0j  # the accepted force of wind and trim together
        self._learned: DragModel | None = None
        self._flown_s, self._watched_s, self._is_learning = 0.0, -math.inf, True

    @property
    def still_mps2(self) -> complex:
        """The lean at which drag alone brings the vehicle to rest."""
        return -self._air.force_mps2(0j) - self._trim_mps2 if self._air else 0j

    def release(self) -> None:
        """Call this when PX4 or the pilot takes over."""
        self._thrust_mps2, self._trim_mps2 = None, 0j

    def watch(self, estimate: Estimate, ours: bool) -> None:
        """Call this for every estimate, whoever is flying."""
        air, interval_s = estimate.air, estimate.time_s - self._watched_s
        self._watched_s, interval_s = estimate.time_s, min(interval_s, LONGEST_INTERVAL_S) if interval_s > 0 else 0.0
        if estimate.landed_state is not LandedState.FLYING:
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

    def _believed(self, air: DragModel) -> DragModel:
        learned = self._learned or air
        drag_per_s = min(air.drag_per_s, MOST_DRAG_RATIO * learned.drag_per_s)
        return DragModel(air.wind_mps2, drag_per_s, min(air.curvature_s2pm, MOST_DRAG_RATIO * learned.curvature_s2pm))

    def set_model(self, air: DragModel | None, velocity_mps: complex, trim_mps2: complex, interval_s: float) -> None:
        """`trim_mps2` is the acceleration that neither the commands nor drag explain, as from a misaligned IMU.

        The model's velocity is pulled to the estimate's for `interval_s`, which is infinite to set it outright.
        """
        self._air, self._trim_mps2 = air, trim_mps2
        if air and self._learned:
            believed, change_mps2 = self._believed(air), air.wind_mps2 + trim_mps2 - self._push_mps2
            doubted_mps2 = change_mps2 - limit(change_mps2, GUST_MPS * believed.drag_per_s)
            self._air = replace(believed, wind_mps2=air.wind_mps2 - doubted_mps2)
            # The velocity that gives the same drag in the accepted wind.
            velocity_mps = self._air.velocity_mps(air.force_mps2(velocity_mps))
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
