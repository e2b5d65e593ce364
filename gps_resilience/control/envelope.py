"""The last word on what may be asked of the autopilot. In an alarm it reads no estimate at all.

A multicopter that holds a lean settles at the airspeed at which drag cancels it. So the envelope flies a model of
that, driven by nothing but the commands themselves, and takes off any lean that would push the model past the limit.
The model is set right while GPS is trusted, and is on its own from the alarm on. A drag-off that goes unseen looks like
a wind that keeps rising, so the model believes in a change of wind only slowly.
"""

import cmath
from dataclasses import replace

from gps_resilience.parameters import Parameters
from gps_resilience.planar import limit, unit
from gps_resilience.records import Air

SPEED_MARGIN = 1.15  # so that a controller at its own limit is not clipped by gusts
CLOSING_PER_S = 2.0
MAX_JERK_MPS3 = 25.0
WIND_CHANGE_MPS2, GUST_MPS = 0.08, 0.7  # believed: a steady change at this rate, and this much at once
SETTLING_S = 12.0  # the first wind of a flight is taken as it comes


class Envelope:
    def __init__(self, parameters: Parameters) -> None:
        self._parameters = parameters
        self._air: Air | None = None  # None: a plant with no drag, for which a lean has no top speed
        self._velocity_mps = self._trim_mps2 = 0j
        self._thrust_mps2: complex | None = None
        self._push_mps2, self._flown_s = 0j, 0.0  # of the wind and trim, as far as it is believed

    @property
    def still_mps2(self) -> complex:
        """The lean at which drag alone brings the vehicle to rest."""
        return -self._air.force_mps2(0j) - self._trim_mps2 if self._air else 0j

    def set_model(self, air: Air | None, velocity_mps: complex, trim_mps2: complex, interval_s: float) -> None:
        """`trim_mps2` is what the vehicle has been doing beyond its commands and the air, as from a bent frame."""
        self._air, self._velocity_mps, self._trim_mps2 = air, velocity_mps, trim_mps2
        if air is None:
            return
        self._flown_s += interval_s
        change_mps2 = air.wind_mps2 + trim_mps2 - self._push_mps2
        if self._flown_s < SETTLING_S:
            self._push_mps2 += change_mps2
            return
        self._push_mps2 += limit(change_mps2, WIND_CHANGE_MPS2 * air.drag_per_s * interval_s)
        doubted_mps2 = change_mps2 - limit(change_mps2, GUST_MPS * air.drag_per_s)
        # The same airspeed, in the wind that is believed.
        self._air = replace(air, wind_mps2=air.wind_mps2 - doubted_mps2)
        self._velocity_mps -= doubted_mps2 / air.drag_per_s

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
