"""Steers round known zones, on the heading nearest the goal's that is unlikely to enter one."""

from dataclasses import dataclass

import numpy as np

from gps_resilience.control.fence import Fence
from gps_resilience.geometry.planar import Floats, Vectors, unit
from gps_resilience.parameters import Parameters
from gps_resilience.records import Estimate, Zone

STEP_DEG = 4
ANGLES_RAD = np.radians(np.arange(-180, 181, STEP_DEG))
AHEAD = len(ANGLES_RAD) // 2
# Share of the discs that a heading may enter. A lower one would fly round every zone that might exist.
ACCEPTED_RISK = 0.15
WARY_RISK, WARY_MARGIN_M = 0.01, 15.0  # once an entry has cost a blind flight towards home
CHANGE_OF_SIDE_DEG = 40
GOAL_INSIDE = 0.9
FENCE_REACH_M = 25.0
WAITING_GAP_M, WAITING_SLACK_M = 5.0, 1.0
GOAL_MARGIN_SHARE = 0.8  # of the room between a disc and the goal, which the margin must not fill
LIKELY_SHARE, LOOKING_AHEAD_M = 0.5, 15.0  # a share of the discs; and a distance beyond the stopping distance
OUTWARD_PER_M, DEEPEST_M = 0.05, 10.0  # how far outwards a heading must lean, for each metre inside the margin


@dataclass(frozen=True)
class Route:
    heading: complex
    distance_m: float  # to where the vehicle should have stopped
    detour: bool = False
    goal_blocked: bool = False
    extra_m: float = 0.0  # what the way round will probably add
    fenced: bool = False  # the fence bars a heading that the zones leave free


class Router:
    def __init__(self, parameters: Parameters) -> None:
        self._parameters = parameters
        self._side = 0  # +1: passing with the zone on the right

    def route(
        self,
        time_s: float,
        position_m: complex,
        goal_m: complex,
        zones: tuple[Zone, ...],
        fence: Fence,
        probing: bool = False,
        wary: bool = False,
    ) -> Route:
        """When `probing`, only a zone whose transmitter was located can keep the vehicle from its goal."""
        direct, distance_m = unit(goal_m - position_m), abs(goal_m - position_m)
        margin_m, goal_blocked = self._parameters.zone_margin_m + WARY_MARGIN_M * wary, False
        accepted = WARY_RISK if wary else ACCEPTED_RISK
        discs = []
        for zone in zones:
            centres_m, ranges_m = zone.centres_at(time_s)[::2], zone.ranges_m[::2]
            spare_m = np.abs(goal_m - centres_m) - ranges_m
            if (spare_m < 0).mean() > GOAL_INSIDE and not (probing and zone.location_m is None):
                goal_blocked = True
                gaps_m = np.abs(position_m - centres_m) - ranges_m - margin_m - WAITING_GAP_M
                gap_m = float(np.quantile(gaps_m, ACCEPTED_RISK))
                if gap_m < 0:
                    outward = unit(complex(np.exp(1j * np.angle(position_m - centres_m)).mean()))
                    return Route(outward, -gap_m if gap_m < -WAITING_SLACK_M else 0.0, goal_blocked=True)
                distance_m = min(distance_m, gap_m if gap_m > WAITING_SLACK_M else 0.0)
            else:
                # Discs that contain the goal are ignored, since only trying shows whether they are real.
                radii_m = np.where(spare_m < 0, 0.0, ranges_m + np.minimum(margin_m, GOAL_MARGIN_SHARE * spare_m))
                discs.append((centres_m - position_m, radii_m, zone.velocities_mps[::2]))

        straight = np.array([direct])
        fenced = fence.bars(position_m, straight, distance_m)[0]
        if not fenced and (not discs or self._risk(discs, straight, distance_m)[0] <= accepted):
            self._side = 0
            return Route(direct, distance_m, goal_blocked=goal_blocked)
        headings = direct * np.exp(1j * ANGLES_RAD)
        # A way round is of use only if the fence leaves room for it as far as abeam the zone.
        abeam_m = max((float(np.median(np.abs(offsets_m))) for offsets_m, _, _ in discs), default=0.0)
        reach_m = min(distance_m, max(min(abeam_m, 2 * FENCE_REACH_M), FENCE_REACH_M))
        zone_risk, barred = self._risk(discs, headings, distance_m), fence.bars(position_m, headings, reach_m)
        risk = zone_risk + barred
        free = risk <= max(accepted, risk.min())
        turns = {side: int(free[AHEAD::side].argmax()) if free[AHEAD::side].any() else 2 * AHEAD for side in (1, -1)}
        self._side = min(turns, key=lambda side: turns[side] * STEP_DEG - CHANGE_OF_SIDE_DEG * (side == self._side))
        extra_m = max((_way_round_m(at_m / direct, radii_m, distance_m) for at_m, radii_m, _ in discs), default=0.0)
        turn = turns[self._side]
        # Had the fence allowed it, a heading nearer the goal's would have been flown.
        fenced = bool(discs) and (barred & (zone_risk <= accepted))[max(AHEAD - turn, 0) : AHEAD + turn + 1].any()
        return Route(
            complex(headings[AHEAD + self._side * turn]), distance_m, True, goal_blocked, extra_m, bool(fenced)
        )

    def _risk(self, discs: list[tuple[Vectors, Floats, Vectors]], headings: Vectors, distance_m: float) -> Floats:
        speed_mps, risk = self._parameters.cruise_speed_mps, np.zeros(len(headings))
        for offsets_m, radii_m, velocities_mps in discs:
            closing = headings[:, None] - velocities_mps / speed_mps
            seen_m = offsets_m * closing.conj() / (np.abs(closing) + 1e-9)
            # From within the margin, only a heading that leads a little outwards is clear.
            width_m = np.minimum(radii_m, np.abs(offsets_m))
            lean_m = OUTWARD_PER_M * (radii_m - width_m).clip(max=DEEPEST_M) * width_m
            hits = (
                (seen_m.real > -lean_m) & (np.abs(seen_m.imag) <= width_m) & (np.abs(offsets_m) - radii_m < distance_m)
            )
            beyond = np.abs(seen_m - distance_m) > radii_m
            risk += (hits & ~(beyond & (seen_m.real > distance_m))).mean(axis=1)
        return risk


def share_inside(place_m: complex, zones: tuple[Zone, ...]) -> float:
    return max((float(zone.share_holding(np.array([place_m]))[0]) for zone in zones), default=0.0)


def leads_into(zone: Zone, estimate: Estimate, goal_m: complex, parameters: Parameters) -> bool:
    """True if the straight line to the goal is about to enter this zone."""
    left_m, speed_mps = goal_m - estimate.position_m, abs(estimate.velocity_mps)
    reach_m = min(abs(left_m), LOOKING_AHEAD_M + speed_mps + speed_mps**2 / parameters.max_acceleration_mps2 / 2)
    centres_m = zone.centres_at(estimate.time_s)
    seen_m, holds_goal = (centres_m - estimate.position_m) / unit(left_m), abs(centres_m - goal_m) < zone.ranges_m
    met = (seen_m.real > 0) & (np.abs(seen_m - seen_m.real.clip(0, reach_m)) < zone.ranges_m)
    return bool((met & (~holds_goal | (holds_goal.mean() > GOAL_INSIDE))).mean() > LIKELY_SHARE)


def _way_round_m(centres_m: Vectors, radii_m: Floats, distance_m: float) -> float:
    """The median, over the discs, of the arc less the chord. Centres are along and across the straight way."""
    ahead = (centres_m.real > 0) & (centres_m.real < distance_m)
    half_angle_rad = np.arccos((np.abs(centres_m.imag) / (radii_m + 1e-9)).clip(max=1.0))
    return float(np.median(ahead * 2 * radii_m * (half_angle_rad - np.sin(half_angle_rad))))
