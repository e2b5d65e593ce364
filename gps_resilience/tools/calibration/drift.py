"""Dead reckoning set against the GPS of a clean flight."""

from dataclasses import dataclass

import numpy as np

from gps_resilience.geometry.planar import Floats, Vectors
from gps_resilience.records import GpsFix, ImuStep
from gps_resilience.tools.logs.flight_log import Event


@dataclass(frozen=True, eq=False)
class Motion:
    """What the IMU and the GPS each say of one stretch of flight."""

    imu_s: Floats
    imu_velocities_mps: Vectors  # integrated from an arbitrary start
    fix_s: Floats
    positions_m: Vectors
    velocities_mps: Vectors

    @classmethod
    def of(cls, events: list[Event], start_s: float, end_s: float) -> "Motion":
        steps = [event for event in events if isinstance(event, ImuStep) and start_s - 1 <= event.time_s <= end_s + 1]
        fixes = [
            event
            for event in events
            if isinstance(event, GpsFix) and event.velocity_mps is not None and start_s <= event.time_s <= end_s
        ]
        return cls(
            np.array([step.time_s for step in steps]),
            np.cumsum([step.delta_velocity_mps for step in steps]),
            np.array([fix.time_s for fix in fixes]),
            np.array([fix.position_m for fix in fixes]),
            np.array([fix.velocity_mps for fix in fixes]),
        )

    def position_at(self, time_s: float, latency_s: float) -> complex:
        return complex(np.interp(time_s, self.fix_s - latency_s, self.positions_m))

    def mismatch_mps(self, latency_s: float) -> Floats:
        """How differently the two see each change of velocity over about a second."""
        apart_mps = self.velocities_mps - np.interp(self.fix_s - latency_s, self.imu_s, self.imu_velocities_mps)
        span = max(round(1.0 / float(np.median(np.diff(self.fix_s)))), 1)
        return np.abs(apart_mps[span:] - apart_mps[:-span])
