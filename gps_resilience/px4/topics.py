"""Topic names and abilities, derived from whichever px4_msgs is installed."""

import importlib
import math
from typing import Any

from gps_resilience.errors import UserError

OUTPUTS = {
    "sensor_combined": "SensorCombined",
    "vehicle_attitude": "VehicleAttitude",
    "vehicle_gps_position": "SensorGps",
    "vehicle_local_position": "VehicleLocalPosition",
    "vehicle_status": "VehicleStatus",
    "vehicle_command_ack": "VehicleCommandAck",
    "vehicle_land_detected": "VehicleLandDetected",
    "failsafe_flags": "FailsafeFlags",
}
OPTIONAL = {"position_setpoint_triplet": "PositionSetpointTriplet"}
INPUTS = {
    "offboard_control_mode": "OffboardControlMode",
    "trajectory_setpoint": "TrajectorySetpoint",
    "vehicle_command": "VehicleCommand",
}
OPTIONAL_INPUTS = {"aux_global_position": "VehicleGlobalPosition"}
SILENCE_ADVICE = "check the XRCE agent and the namespace, and that px4_msgs is of the firmware's release"


def silence(ages_s: dict[str, float]) -> str:
    """What to say of these silent topics. One that was never heard may be of a PX4 that is still starting."""
    if lost := [name for name, age_s in ages_s.items() if math.isfinite(age_s)]:
        return f"nothing on {', '.join(lost)} any more: check PX4, its link and the XRCE agent"
    return f"waiting for PX4 to publish {', '.join(ages_s)}. If it has finished starting, {SILENCE_ADVICE}"


class Px4Topics:
    def __init__(self, messages: Any = None) -> None:
        try:
            self._messages = messages or importlib.import_module("px4_msgs.msg")
        except ImportError:
            raise UserError("px4_msgs is not installed: build the branch of your PX4 release, and source it") from None
        if missing := [name for name in {**OUTPUTS, **INPUTS}.values() if not hasattr(self._messages, name)]:
            raise UserError(f"this px4_msgs has no {missing[0]}; releases 1.14 to 1.18 are supported")

    def type(self, topic: str) -> Any:
        return getattr(self._messages, {**OUTPUTS, **OPTIONAL, **INPUTS, **OPTIONAL_INPUTS}[topic])

    def has(self, topic: str) -> bool:
        return hasattr(self._messages, {**OPTIONAL, **OPTIONAL_INPUTS}[topic])

    @property
    def inputs(self) -> list[str]:
        """From 1.18, the auxiliary position has a type and parameters of its own, which are not supported."""
        return [*INPUTS, *(topic for topic in OPTIONAL_INPUTS if self.has(topic) and not self.has_fusion_command)]

    def name(self, topic: str) -> str:
        """Relative, so that a node's namespace selects the vehicle."""
        version = getattr(self.type(topic), "MESSAGE_VERSION", 0)
        return f"fmu/{'in' if topic in INPUTS or topic in OPTIONAL_INPUTS else 'out'}/{topic}" + (
            f"_v{version}" if version else ""
        )

    @property
    def can_control(self) -> bool:
        """Before 1.16, which also brought message versions, acceleration setpoints need a valid velocity estimate."""
        return hasattr(self.type("vehicle_status"), "MESSAGE_VERSION")

    @property
    def has_fusion_command(self) -> bool:
        return hasattr(self.type("vehicle_command"), "VEHICLE_CMD_ESTIMATOR_SENSOR_ENABLE")

    def require_control(self) -> None:
        if not self.can_control:
            raise UserError("control needs PX4 and px4_msgs 1.16 or later; 1.14 and 1.15 can only be monitored")
