"""What PX4 says of its modes and failsafes."""

from typing import Any, NamedTuple

from gps_resilience.records import Battery

ALTITUDE, POSITION, MISSION, HOLD, RETURN, DESCEND, TERMINATION, OFFBOARD, LAND = 1, 2, 3, 4, 5, 12, 13, 14, 18
AUTOMATIC = (17, 19, 20, 21)  # Takeoff, Follow, Precision Land and Orbit
GUARDED = (MISSION, HOLD, RETURN, LAND)
TAKEOFF_SETPOINT, LAND_SETPOINT = 3, 4  # types of position setpoint
DISARMED, ARMED, MULTICOPTER = 1, 2, 1
# Of the command that selects each: a custom mode, its main mode and its sub-mode.
MODE_ARGUMENTS = {MISSION: (1, 4, 4), HOLD: (1, 4, 3), RETURN: (1, 4, 5), LAND: (1, 4, 6), OFFBOARD: (1, 6, 0)}


class Status(NamedTuple):
    state: int  # the mode being flown
    intended_mode: int  # the mode last asked for; after a failsafe, PX4 goes back to it by itself
    armed: bool
    flown: bool
    ready_to_arm: bool
    multicopter: bool
    system_id: int
    failsafe: bool = False
    armed_us: int = 0  # since PX4 booted

    @classmethod
    def of(cls, message: Any) -> "Status":
        return cls(
            message.nav_state,
            message.nav_state_user_intention,
            message.arming_state == ARMED,
            message.takeoff_time > 0,
            message.pre_flight_checks_pass,
            message.vehicle_type == MULTICOPTER and not message.is_vtol,
            message.system_id,
            message.failsafe,
            message.armed_time,
        )

    @property
    def offboard(self) -> bool:
        return self.state == OFFBOARD

    def is_blind(self, failsafes: "Failsafes | None") -> bool:
        """True if PX4 is descending because it has no position."""
        return self.state == DESCEND or (self.state == LAND and failsafes is not None and failsafes.position_lost)


class Failsafes(NamedTuple):
    battery: Battery = Battery.FINE
    geofence: bool = False
    broken: bool = False  # the failure detector, which can terminate the flight
    position_lost: bool = False
    mission_missing: bool = False
    home_missing: bool = False

    @classmethod
    def of(cls, message: Any) -> "Failsafes":
        battery = max(min(message.battery_warning, Battery.CRITICAL), int(message.battery_low_remaining_time))
        position_lost = message.local_position_invalid or message.global_position_invalid
        return cls(
            Battery(battery),
            message.geofence_breached,
            message.fd_critical_failure,
            position_lost,
            message.auto_mission_missing,
            message.home_position_invalid,
        )
