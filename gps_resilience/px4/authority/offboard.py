"""PX4's offboard rules: when we may send what. The pilot always wins, and we never take the vehicle back."""

import cmath
import math
from typing import Any

from gps_resilience.parameters import Parameters
from gps_resilience.planar import limit
from gps_resilience.px4.authority.altitude import Altitude
from gps_resilience.px4.authority.commands import ARM, SET_MODE, CommandQueue
from gps_resilience.px4.frames import to_ned
from gps_resilience.px4.status import LAND, MISSION, MODE_ARGUMENTS, OFFBOARD, RETURN, Status
from gps_resilience.records import GRAVITY_MPS2, Command, Mode
from gps_resilience.spatial import NO_TURN, Quaternion, heading_rad, rotate

STATUS_TIMEOUT_S = 2.0
WARM_UP_S = 1.0  # PX4 wants a heartbeat for this long before it allows offboard mode
MAX_TILT_CORRECTION_MPS2 = 2.0  # 12 degrees; a spoof has been seen to bend EKF2 by 8
POSITION_LAPSES_S = 7.0  # EKF2 gives its position up after 5 s with nothing to go by
NOT_A_MULTICOPTER = "this vehicle is not a multicopter, and cannot be flown"
HEARTBEAT = {"acceleration": True}  # PX4 checks every flag that is set, and only this one outlives GNSS


def in_autopilots_frame(thrust_mps2: complex, to_autopilot: Quaternion) -> complex:
    """The setpoint that gives this thrust in `map`, although EKF2's tilt and heading are not ours."""
    if to_autopilot == NO_TURN or not 0.99 < math.hypot(*to_autopilot) < 1.01:
        return thrust_mps2
    east, north, _ = rotate(to_autopilot, 0.0, 0.0, GRAVITY_MPS2)
    # Either of us may be the one that is wrong, so only so much of the tilt is made up for.
    level_mps2 = limit(complex(east, north), MAX_TILT_CORRECTION_MPS2)
    return thrust_mps2 * cmath.rect(1, heading_rad(to_autopilot)) + level_mps2


class Offboard:
    def __init__(self, parameters: Parameters) -> None:
        self._parameters = parameters
        self.commands, self.altitude = CommandQueue(), Altitude()
        self.status: Status | None = None
        self.engaged = self.heartbeat = False
        self.mode, self.cause = Mode.STANDBY, "starting"
        self._status_s = -math.inf
        self._healthy_s: float | None = None
        self._silenced = self._asked_to_arm = False
        self._may_request = parameters.request_offboard
        self.has_landed = False
        self.has_position = False  # EKF2 says so
        self._trusted, self._land_by_s = True, math.inf
        self._heading_rad = math.nan  # to hold, in `map`

    def set_status(self, now_s: float, status: Status) -> None:
        if self.status is None and status.armed and status.choice == OFFBOARD:
            # We have restarted in flight, and may have missed an attack: PX4's failsafe must keep the vehicle.
            self._silenced = True
            self._stop_asking()
        if self.status and status.armed and status.choice not in (self.status.choice, OFFBOARD):
            self._stop_asking()  # the pilot has just chosen something else
        self.status, self._status_s = status, now_s

    def fault(self, now_s: float, ours: str) -> str:
        """Why it cannot be flown now, if it cannot. `ours` is the controller's reason."""
        if self.status is None or now_s - self._status_s > STATUS_TIMEOUT_S:
            return "vehicle_status is silent"
        if not self.status.multicopter:
            return NOT_A_MULTICOPTER
        return ours or "vehicle_local_position gives no height" * (not math.isfinite(self.altitude.down_m))

    def update(self, now_s: float, fault: str, gps_trusted: bool, wanted: bool = True) -> None:
        """`fault` is what the method of that name gave. Unless `wanted`, it does not offer to fly."""
        status, self._trusted = self.status, gps_trusted
        flying = status is not None and status.offboard and status.armed
        self.has_landed &= status is not None and status.armed and status.choice in (OFFBOARD, LAND)

        if self.engaged and (fault or not flying):
            self.engaged, self._silenced, self.mode = False, True, Mode.RELEASED
            self.cause = fault or "PX4 left offboard mode, by the pilot's choice or a failsafe"
            if self.has_landed:
                self.mode, self.cause = Mode.LANDED, "handed to PX4 to disarm"
            self._stop_asking()
        if status and not fault and not (status.choice == OFFBOARD and status.armed):
            self._silenced = False  # only a deliberate choice can bring offboard mode back now
        # The guard asks only when nobody else is flying, so it may ask again.
        self.heartbeat = not fault and (self._parameters.guard or not self._silenced) and (wanted or self.engaged)
        if not self.heartbeat or status is None:
            self._healthy_s = None
            if self.commands.is_pending(SET_MODE) or self.commands.is_pending(ARM):
                self._stop_asking()
            if self.mode is Mode.STANDBY:
                self.cause = fault or "restarted in flight; select another mode and then offboard again"
            return
        self._healthy_s = now_s if self._healthy_s is None else self._healthy_s
        if flying and not self.engaged:
            self._engage(status)
        elif not flying and self.mode is Mode.STANDBY:
            self._ask(status, gps_trusted and now_s - self._healthy_s >= WARM_UP_S)

    def _engage(self, status: Status) -> None:
        self.engaged, self.has_landed, self._heading_rad, self._land_by_s = True, False, math.nan, math.inf
        self._stop_asking()
        self.altitude.hold(0.0 if status.flown else self._parameters.takeoff_height_m)

    def _ask(self, status: Status, ready: bool) -> None:
        waiting_for = "arming" if status.offboard else "offboard mode"
        self.cause = self.commands.failure or f"waiting for {waiting_for}"
        if not ready or not (status.armed or status.ready_to_arm):
            return
        if status.armed and status.choice in (MISSION, RETURN, LAND):
            self._stop_asking()
            self.cause = "PX4 is flying by itself; select offboard mode, or launch with guard:=true"
        elif self._may_request and not status.offboard:
            self._may_request = False
            self.commands.send(SET_MODE, *MODE_ARGUMENTS[OFFBOARD])
        elif self._parameters.arm and status.offboard and not self._asked_to_arm:
            self._asked_to_arm = True
            self.commands.send(ARM, 1, tries=30)  # EKF2 may take a while to settle

    def _stop_asking(self) -> None:
        self._may_request, self._asked_to_arm = False, True
        self.commands.cancel(SET_MODE)
        self.commands.cancel(ARM)

    @property
    def clearance_m(self) -> float:
        return 0.0 if self.has_landed else self.altitude.clearance_m(self._parameters.descent_speed_mps)

    def setpoint(self, now_s: float, command: Command, to_autopilot: Quaternion) -> dict[str, Any]:
        """NaN means not controlled; 0 would be a command."""
        nan, altitude, descent_mps = math.nan, self.altitude, self._parameters.descent_speed_mps
        descending = command.mode is Mode.DESCEND
        if not descending:
            altitude.stop_descending()
        if descending and altitude.has_touched_down(now_s, descent_mps) and not self.has_landed:
            self.has_landed, self._land_by_s = True, now_s + POSITION_LAPSES_S
        # With acceleration setpoints PX4 notices no landing. Land mode does, and is safe if we are wrong. But on an
        # EKF2 that is coasting, it would tip the vehicle over to stop a motion that is not there.
        if self._land_by_s < math.inf and (self._trusted or not self.has_position or now_s > self._land_by_s):
            self._land_by_s = math.inf
            self.commands.send(SET_MODE, *MODE_ARGUMENTS[LAND], tries=20, retry_s=0.3)
        on_ground = altitude.on_ground or self.has_landed
        return {
            "position": [nan, nan, nan if descending else altitude.setpoint_m],
            "velocity": [nan, nan, altitude.descent_mps(descent_mps) if descending else nan],
            "acceleration": to_ned(0j if on_ground else in_autopilots_frame(command.thrust_mps2, to_autopilot), nan),
            "jerk": [nan, nan, nan],
            "yaw": nan if on_ground else self._yaw_rad(to_autopilot),
            "yawspeed": 0.0,
        }

    def _yaw_rad(self, to_autopilot: Quaternion) -> float:
        """The heading is held by our own gyro, so that EKF2's resets do not turn the vehicle."""
        turned_rad = heading_rad(to_autopilot)
        if math.isnan(self._heading_rad):
            self._heading_rad = -self.altitude.yaw_rad - turned_rad
        yaw_rad = -self._heading_rad - turned_rad
        return math.remainder(yaw_rad, math.tau) if math.isfinite(yaw_rad) else math.nan
