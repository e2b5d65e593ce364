"""All that belongs to one flight. It is saved from arming on, outlives a restart, and is dropped on disarming."""

import math
from dataclasses import astuple

from gps_resilience.control.endurance import Endurance
from gps_resilience.control.modes import ModeLogic
from gps_resilience.control.progress import Attempts
from gps_resilience.parameters import Parameters
from gps_resilience.persistence import Persistence
from gps_resilience.px4.authority import arbiter
from gps_resilience.px4.authority.altitude import Altitude, HeightDatum
from gps_resilience.px4.authority.takeover import Takeover
from gps_resilience.px4.frames import MapOrigin
from gps_resilience.px4.status import HOLD, Status
from gps_resilience.records import Estimate
from gps_resilience.storage.state_file import Storage, Stored, with_checksum

SAVING_PERIOD_S = 2.0
MOVED_M = 3.0
SHIFTED_M = 5.0
LOST_MISSION_S = 10.0  # a new mission has been read by then
Pair = tuple[float, float]


class Saved(Stored):
    """Places are east and north of `origin`."""

    armed_us: int
    origin: MapOrigin
    px4_home: MapOrigin | None
    home_m: Pair | None
    trail_m: list[Pair]
    accounts: list[tuple[Pair, int, int, int, bool]]
    given_up: str
    height: HeightDatum | None
    state: arbiter.State
    task: int
    has_flown: bool
    had_alarm: bool
    stopped: str
    has_false_home: bool = False


class FlightSession:
    def __init__(self, parameters: Parameters) -> None:
        self.armed_us: int | None = None  # PX4's time of arming, which identifies the flight
        self.modes, self.altitude, self.state = ModeLogic(parameters), Altitude(), arbiter.State()
        self.px4_mode = HOLD  # PX4's mode, which a takeover interrupts and resumes
        self.takeover: Takeover | None = None
        self.px4_home: MapOrigin | None = None  # as last accepted
        self.has_flown = self.had_alarm = self.has_escaped = False
        self.stopped = ""  # why the safety monitor has stopped us
        self.has_false_home = False  # PX4 took off on false fixes
        self.endurance, self.ours_s = Endurance(), 0.0  # the second is how long the guard has flown
        self.is_short_of_battery = self.has_turned_home = False  # after our detours, there is only enough to get home
        self._mission_lost, self._has_lost_mission = Persistence(), False
        self._relative: Estimate | None = None  # the last estimate, while only the way from the take-off is known

    def follow_anchor(self, estimate: Estimate, planned_m: complex | None) -> None:
        """When true fixes replace false first ones, shifts home with the estimate, or to the planned take-off."""
        last, self._relative = self._relative, estimate if estimate.is_relative and self.has_flown else None
        mission = self.modes.mission
        if last and not estimate.is_relative and abs(estimate.position_m - last.position_m) > last.error_bound_m:
            self.has_false_home = True
            mission.trail.shift(estimate.position_m - last.position_m)
            home_m = mission.trail.home_m
            if planned_m is not None and home_m is not None and abs(planned_m - home_m) < last.error_bound_m:
                mission.trail.start_at(planned_m)

    def follow_mission(self, now_s: float, is_lost: bool) -> None:
        """With no mission that it can read, PX4 hovers for good. Handing a mission back makes it read that again."""
        self._has_lost_mission |= self._mission_lost.held_s(now_s, is_lost and self.had_alarm) > LOST_MISSION_S

    @property
    def why_ours_to_end(self) -> str:
        """Why PX4 cannot finish this flight, so that the guard must fly it home. Empty if it can."""
        return "it took off on false GPS" * self.has_false_home or "PX4 has lost its mission" * self._has_lost_mission

    def follow_home(self, home: MapOrigin, origin: MapOrigin, is_believed: bool) -> None:
        """Accepts PX4's home before the flight, or if it was moved. False fixes can shift it in flight."""
        if home is (known := self.px4_home):
            return
        moved = known is not None and known.distance_m(home.latitude_deg, home.longitude_deg) > MOVED_M
        if known is None or (is_believed and not self.has_false_home and (moved or not self.has_flown)):
            self.px4_home = home
            self.modes.mission.trail.move_home(origin.to_map(home.latitude_deg, home.longitude_deg))

    def is_home_shifted(self, home: MapOrigin | None) -> bool:
        """From 1.17, a false GPS height shifts PX4's home, cut or not, and its mission's heights with it."""
        return bool(
            self.had_alarm and home and self.px4_home and abs(home.height_m - self.px4_home.height_m) > SHIFTED_M
        )

    def saved(self, origin: MapOrigin) -> Saved:
        mission = self.modes.mission
        home_m = mission.trail.home_m
        return Saved.model_construct(
            armed_us=self.armed_us or 0,
            origin=origin,
            px4_home=self.px4_home,
            home_m=None if home_m is None else _pair(home_m),
            trail_m=[_pair(place_m) for place_m in mission.trail.points_m],
            accounts=[(_pair(each.place_m), *astuple(each)[1:5]) for each in mission.progress.accounts],
            given_up=mission.given_up,
            height=self.altitude.datum,
            state=self.state,
            task=self.px4_mode,
            has_flown=self.has_flown,
            had_alarm=self.had_alarm,
            stopped=self.stopped,
            has_false_home=self.has_false_home,
        )

    def restore(self, saved: Saved, origin: MapOrigin) -> None:
        def place_m(pair: Pair) -> complex:
            return origin.to_map(*saved.origin.to_geodetic(complex(*pair)))

        mission = self.modes.mission
        mission.trail.restore([place_m(pair) for pair in saved.trail_m], has_home=saved.home_m is not None)
        mission.progress.accounts = [Attempts(place_m(each[0]), *each[1:]) for each in saved.accounts]
        mission.given_up = saved.given_up
        if saved.height:
            self.altitude.restore(saved.height)
        self.state, self.px4_mode, self.px4_home = arbiter.restarted(saved.state), saved.task, saved.px4_home
        self.has_false_home = saved.has_false_home
        self.had_alarm, self.stopped, self.has_flown = saved.had_alarm, saved.stopped, saved.has_flown


class SessionKeeper:
    def __init__(self, parameters: Parameters, storage: Storage) -> None:
        self._parameters, self._storage = parameters, storage
        self.session = FlightSession(parameters)
        self._saved_s, self._saved_state = -math.inf, self.session.state
        self._left = storage.read(Saved)

    def follow(self, status: Status, origin: MapOrigin) -> None:
        """Begins a new session when PX4 disarms, or has been armed again unseen."""
        armed_us, old = status.armed_us if status.armed else None, self.session
        if old.armed_us not in (None, armed_us):
            self.session = FlightSession(self._parameters)
            if not self._parameters.guard:  # the user's waypoints outlive a flight
                self.session.modes.set_waypoints(old.modes.mission.waypoints_m)
        if self._left and self._left.armed_us == armed_us:
            self.session.restore(self._left, origin)
        self.session.armed_us, self._left = armed_us, None

    def save(self, now_s: float, origin: MapOrigin) -> None:
        session = self.session
        if session.armed_us is None:
            if self._left is None:
                self._storage.write(None)
        elif session.state != self._saved_state or abs(now_s - self._saved_s) >= SAVING_PERIOD_S:
            self._saved_s, self._saved_state = now_s, session.state
            self._storage.write(with_checksum(session.saved(origin)))


def _pair(place_m: complex) -> Pair:
    return round(place_m.real, 2), round(place_m.imag, 2)
