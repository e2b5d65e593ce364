"""Steers round remembered zones: the heading nearest the goal's that is unlikely to enter one."""

from dataclasses import dataclass

import numpy as np

from gps_resilience.parameters import Parameters
from gps_resilience.planar import Floats, Vectors, unit
from gps_resilience.records import Zone

STEP_DEG = 4
ANGLES_RAD = np.radians(np.arange(-180, 181, STEP_DEG))
AHEAD = len(ANGLES_RAD) // 2
ACCEPTED_RISK = 0.15  # a lower one flies round every zone that might be there; a brush with the edge teaches more
CHANGE_OF_SIDE_DEG = 40
GOAL_INSIDE = 0.9
WAITING_GAP_M = 5.0


@dataclass(frozen=True)
class Route:
    heading: complex
    distance_m: float  # to where the vehicle should have stopped
    detour: bool = False
    goal_blocked: bool = False


class Router:
    def __init__(self, parameters: Parameters) -> None:
        self._parameters = parameters
        self._side = 0  # +1: passing with the zone on the right

    def route(self, time_s: float, position_m: complex, goal_m: complex, zones: tuple[Zone, ...]) -> Route:
        direct, distance_m = unit(goal_m - position_m), abs(goal_m - position_m)
        margin_m, goal_blocked = self._parameters.zone_margin_m, False
        discs = []
        for zone in zones:
            centres_m, ranges_m = zone.centres_at(time_s)[::2], zone.ranges_m[::2]
            spare_m = np.abs(goal_m - centres_m) - ranges_m
            if (spare_m < 0).mean() > GOAL_INSIDE:
                goal_blocked = True
                gaps_m = np.abs(position_m - centres_m) - ranges_m - margin_m - WAITING_GAP_M
                gap_m = float(np.quantile(gaps_m, ACCEPTED_RISK))
                if gap_m < 0:
                    outward = unit(complex(np.exp(1j * np.angle(position_m - centres_m)).mean()))
                    return Route(outward, -gap_m if gap_m < -1.0 else 0.0, goal_blocked=True)
                distance_m = min(distance_m, gap_m if gap_m > 1.0 else 0.0)
            else:
                # Discs that hold the goal do not bar the way: only trying can tell whether they are real.
                radii_m = np.where(spare_m < 0, 0.0, ranges_m + np.minimum(margin_m, 0.8 * spare_m))
                discs.append((centres_m - position_m, radii_m, zone.velocities_mps[::2]))

        if not discs or self._risk(discs, np.array([direct]), distance_m)[0] <= ACCEPTED_RISK:
            self._side = 0
            return Route(direct, distance_m, goal_blocked=goal_blocked)
        headings = direct * np.exp(1j * ANGLES_RAD)
        risk = self._risk(discs, headings, distance_m)
        free = risk <= max(ACCEPTED_RISK, risk.min())
        turns = {side: int(free[AHEAD::side].argmax()) if free[AHEAD::side].any() else 2 * AHEAD for side in (1, -1)}
        self._side = min(turns, key=lambda side: turns[side] * STEP_DEG - CHANGE_OF_SIDE_DEG * (side == self._side))
        return Route(complex(headings[AHEAD + self._side * turns[self._side]]), distance_m, True, goal_blocked)

    def _risk(self, discs: list[tuple[Vectors, Floats, Vectors]], headings: Vectors, distance_m: float) -> Floats:
        speed_mps, risk = self._parameters.cruise_speed_mps, np.zeros(len(headings))
        for offsets_m, radii_m, velocities_mps in discs:
            closing = headings[:, None] - velocities_mps / speed_mps
            seen_m = offsets_m * closing.conj() / (np.abs(closing) + 1e-9)
            # From within the margin, only a heading that leads a little outwards is clear.
            width_m = np.minimum(radii_m, np.abs(offsets_m))
            lean_m = 0.05 * (radii_m - width_m).clip(max=10.0) * width_m
            hits = (
                (seen_m.real > -lean_m) & (np.abs(seen_m.imag) <= width_m) & (np.abs(offsets_m) - radii_m < distance_m)
            )
            beyond = np.abs(seen_m - distance_m) > radii_m
            risk += (hits & ~(beyond & (seen_m.real > distance_m))).mean(axis=1)
        return risk
