"""Whether a drag-off is still on. Its start and its end are sudden, so they are known far better than our own drift."""

import statistics
from dataclasses import dataclass

from gps_resilience.estimation.integrity.residuals import WINDOW_S, Residual, Window
from gps_resilience.estimation.navigation.winds import WindShifts
from gps_resilience.planar import unit

UNSEEN_MPS = 1.0  # a drag that is faster than this is noticed
MISTAKEN_MPS = 3.5  # no faster drag is ever vouched for
STANDING_SHARES = 0.3, 0.6  # of the distance that the drag would have covered; the second if it may have stopped
STOPPED_SHARE = 0.5  # of its speed, lost against the window's mean
UNDONE_SHARE = 0.4  # of that distance, left over after a jump
SHORTEST_S, LASTED_MARGIN = 2.0, 1.3
ALIGNED_RATIO = 2.0  # along to across: within 27 degrees
UNDONE_WIND_SHARE, GUST_MPS = 0.3, 1.1  # the rest of a drag passes for tilt
FEWEST_WINDS = 3
POISONED_MPS, RESTORED_SHARE = 2.0, 0.5


def how_long_s(distance_m: complex, velocity_mps: complex) -> float:
    """That this velocity takes to cover this distance; 0 unless the two point the same way."""
    time_s = distance_m / velocity_mps if velocity_mps else 0j
    return time_s.real if time_s.real > max(SHORTEST_S, ALIGNED_RATIO * abs(time_s.imag)) else 0.0


def restores_wind(apart_mps: complex, wind_shifts: WindShifts) -> bool:
    """Our wind has moved far from the flight's first, and with these fixes' velocity it would not have."""
    oldest_mps = [shift_mps for _, shift_mps in wind_shifts[: max(len(wind_shifts) // 3, FEWEST_WINDS)]]
    shift_mps = sum(oldest_mps) / max(len(oldest_mps), 1)
    return abs(shift_mps) > POISONED_MPS and abs(shift_mps + apart_mps) < RESTORED_SHARE * abs(shift_mps)


@dataclass
class DragOff:
    """One that was seen."""

    onset_s: float
    first: Residual  # when it was noticed
    is_steady: bool  # it began at full speed
    may_have_stopped: bool = False

    def follow(self, now: Residual, before_mps: complex) -> None:
        """`before_mps` is the recent mean of the velocity residual."""
        lost_mps = ((before_mps - now.velocity_mps) / unit(self.first.velocity_mps)).real
        self.may_have_stopped |= lost_mps > STOPPED_SHARE * abs(self.first.velocity_mps) + now.noise_mps

    def goes_on(self, now: Residual) -> bool:
        """Our velocity may drift until it agrees with the drag's, but the distance that it has gained still shows."""
        covered_m = self.first.velocity_mps * (now.time_s - self.first.time_s)
        if not (self.is_steady and covered_m):
            return False
        return ((now.position_m - self.first.position_m) / covered_m).real > STANDING_SHARES[self.may_have_stopped]

    def is_undone_by(self, size_m: complex, time_s: float) -> bool:
        covered_m = self.first.velocity_mps * (time_s - self.onset_s)
        return time_s - self.onset_s > SHORTEST_S and abs(size_m + covered_m) < UNDONE_SHARE * abs(covered_m)


@dataclass(frozen=True)
class Jump:
    after: Residual
    sizes_m: tuple[complex, ...]  # by itself, and with the steps before it
    before_mps: complex  # the velocity residual
    kick_mps: complex  # its change at the jump, before that fix was used
    wind_shifts: WindShifts
    seen: DragOff | None  # before it, in this alarm or in one that may have been ended wrongly

    def ends_a_drag(self, since: Window) -> bool:
        """A drag that went unseen, or was vouched for, has taken us along, and true fixes then look false.

        Its end is a jump of position and velocity in one direction. So can the start of an attack be, so there must
        also be a sign of a drag before it: one was seen, or the wind is now again what it was.
        """
        if not since.is_full or since.age_s(self.after) > 2 * WINDOW_S:
            return False
        if self.seen and any(self.seen.is_undone_by(size_m, self.after.time_s) for size_m in self.sizes_m):
            return True
        # Fixes that stay in use pull our velocity after them, so the first one may show the most.
        first_mps = self.kick_mps if abs(self.kick_mps) > 3 * self.after.noise_mps else 0j
        change_mps = max(since.mean_mps - self.before_mps, first_mps, key=abs)
        if abs(change_mps) < UNSEEN_MPS:
            return False
        lasted_s = filter(None, (how_long_s(size_m, change_mps) for size_m in self.sizes_m))
        return any(self._undoes_seen(change_mps, each) or self._undoes_wind(change_mps, each) for each in lasted_s)

    def _undoes_seen(self, change_mps: complex, lasted_s: float) -> bool:
        if self.seen is None or (change_mps * self.seen.first.velocity_mps.conjugate()).real >= 0:
            return False
        return lasted_s < LASTED_MARGIN * (self.after.time_s - self.seen.onset_s)

    def _undoes_wind(self, change_mps: complex, lasted_s: float) -> bool:
        """A drag that gained speed from rest began twice as long ago as a steady one."""
        shifts_mps = [shift_mps for age_s, shift_mps in self.wind_shifts if age_s > lasted_s]
        oldest = max(sum(age_s > 2 * lasted_s for age_s, _ in self.wind_shifts), FEWEST_WINDS)
        undone_mps = [-(shift_mps / unit(change_mps)).real for shift_mps in shifts_mps[:oldest]]
        return statistics.median(undone_mps or [0.0]) > max(GUST_MPS, UNDONE_WIND_SHARE * abs(change_mps))
