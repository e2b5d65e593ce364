"""PX4's offboard rules: when we may send what. The pilot always wins, and we never take the vehicle back."""

import cmath
import math
from dataclasses import dataclass
from typing import Any

from gps_resilience.parameters import Parameters
from gps_resilience.px4.commands import ARM, SET_MODE, CommandQueue
from gps_resilience.px4.frames import to_ned
from gps_resilience.records import Command, Mode

OFFBOARD, ARMED, MULTICOPTER = 14, 2, 1
STATUS_TIMEOUT_S = 2.0
WARM_UP_S = 1.0  # PX4 wants a heartbeat for this long before it allows offboard mode
CLIMBED_M = 0.6
AIRBORNE_M = 0.3
HEARTBEAT = {"acceleration": True}  # PX4 checks every flag that is set, and only this one outlives GNSS


@dataclass(frozen=True)
class Status:
    offboard: bool
    choice: int  # the mode last asked for; after a failsafe, PX4 goes back to it by itself
    armed: bool
    flown: bool
    ready_to_arm: bool
    multicopter: bool
    system_id: int

    @classmethod
    def of(cls, message: Any) -> "Status":
        return cls(
            message.nav_state == OFFBOARD,
            message.nav_state_user_intention,
            message.arming_state == ARMED,
            message.takeoff_time > 0,
            message.pre_flight_checks_pass,
            message.vehicle_type == MULTICOPTER,
            message.system_id,
        )


class Altitude:
    """The height to hold, in PX4's local frame. It follows EKF2's resets."""

    def __init__(self) -> None:
        self.down_m = self.target_m = self.ground_m = math.nan
        self._counter: int | None = None

    def update(self, message: Any) -> None:
        if self._counter not in (None, message.z_reset_counter):
            # Only the last reset's size is given, so after several the jump itself is the better measure.
            single = (message.z_reset_counter - (self._counter or 0)) % 256 == 1
            shift_m = message.delta_z if single else message.z - self.down_m
            if math.isfinite(shift_m):
                self.target_m, self.ground_m = self.target_m + shift_m, self.ground_m + shift_m
        self._counter = message.z_reset_counter
        if message.z_valid and math.isfinite(message.z):
            self.down_m = message.z
        if self.down_m - self.target_m < CLIMBED_M:
            self.ground_m = math.nan  # the take-off is over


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

    def set_status(self, now_s: float, status: Status) -> None:
        if self.status is None and status.armed and status.choice == OFFBOARD:
            # We have restarted in flight, and may have missed an attack: PX4's failsafe must keep the vehicle.
            self._silenced = True
            self._stop_asking()
        if self.status and status.armed and status.choice not in (self.status.choice, OFFBOARD):
            self._stop_asking()  # the pilot has just chosen something else
        self.status, self._status_s = status, now_s

    def update(self, now_s: float, fault: str, gps_trusted: bool) -> None:
        """`fault` says why the controller cannot fly now, if it cannot."""
        status = self.status
        if status is None or now_s - self._status_s > STATUS_TIMEOUT_S:
            fault = "vehicle_status is silent"
        elif not status.multicopter:
            fault = fault or "the vehicle is not a multicopter"
        elif not math.isfinite(self.altitude.down_m):
            fault = fault or "vehicle_local_position gives no height"
        flying = status is not None and status.offboard and status.armed

        if self.engaged and (fault or not flying):
            self.engaged, self._silenced, self.mode = False, True, Mode.RELEASED
            self.cause = fault or "PX4 left offboard mode, by the pilot's choice or a failsafe"
            self._stop_asking()
        if status and not fault and not (status.choice == OFFBOARD and status.armed):
            self._silenced = False  # only a deliberate choice can bring offboard mode back now
        self.heartbeat = not fault and not self._silenced
        if not self.heartbeat or status is None:
            self._healthy_s = None
            if self.commands.is_pending(SET_MODE) or self.commands.is_pending(ARM):
                self._stop_asking()
            if self.mode is not Mode.RELEASED:
                self.cause = fault or "restarted in flight; select another mode and then offboard again"
            return
        self._healthy_s = now_s if self._healthy_s is None else self._healthy_s
        if flying and not self.engaged:
            self._engage(status)
        elif not flying and self.mode is not Mode.RELEASED:
            self._ask(status, gps_trusted and now_s - self._healthy_s >= WARM_UP_S)

    def _engage(self, status: Status) -> None:
        self.engaged = True
        self._stop_asking()
        height = self.altitude
        height.ground_m = math.nan if status.flown else height.down_m
        height.target_m = height.down_m - (0.0 if status.flown else self._parameters.takeoff_height_m)

    def _ask(self, status: Status, ready: bool) -> None:
        waiting_for = "arming" if status.offboard else "offboard mode"
        self.cause = self.commands.failure or f"waiting for {waiting_for}"
        if not ready or not (status.armed or status.ready_to_arm):
            return
        if self._may_request and not status.offboard:
            self._may_request = False
            self.commands.send(SET_MODE, 1, 6)  # a custom mode: offboard
        elif self._parameters.arm and status.offboard and not self._asked_to_arm:
            self._asked_to_arm = True
            self.commands.send(ARM, 1, tries=30)  # EKF2 may take a while to settle

    def _stop_asking(self) -> None:
        self._may_request, self._asked_to_arm = False, True
        self.commands.cancel(SET_MODE)
        self.commands.cancel(ARM)

    @property
    def on_ground(self) -> bool:
        return self.altitude.ground_m - self.altitude.down_m < AIRBORNE_M

    @property
    def climbing(self) -> bool:
        return math.isfinite(self.altitude.ground_m)

    def setpoint(self, command: Command, yaw_offset_rad: float) -> dict[str, Any]:
        """NaN means not controlled; 0 would be a command."""
        nan = math.nan
        thrust_mps2 = command.thrust_mps2 * cmath.rect(1, yaw_offset_rad if math.isfinite(yaw_offset_rad) else 0.0)
        descending = command.mode is Mode.DESCEND
        return {
            "position": [nan, nan, nan if descending else self.altitude.target_m],
            "velocity": [nan, nan, self._parameters.descent_speed_mps if descending else nan],
            "acceleration": to_ned(0j if self.on_ground else thrust_mps2, nan),
            "jerk": [nan, nan, nan],
            "yaw": nan,
            "yawspeed": 0.0,
        }
