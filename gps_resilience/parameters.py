"""Every parameter, declared once. Validation, ROS descriptors and the reference page come from here."""

import difflib
import re
from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal, TypeVar

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, field_validator, model_validator

from gps_resilience.errors import UserError
from gps_resilience.geometry.planar import Floats


def _not_a_switch(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("must be a number")
    return value


Number = Annotated[float, BeforeValidator(_not_a_switch)]
BlindAction = Literal["continue", "hold", "home", "land"]
Model = TypeVar("Model", bound=BaseModel)
MAX_DISTANCE_M = 50_000.0
MAX_WAYPOINTS = 200
MAX_ANTENNA_OFFSET_M = 5.0


class Checked(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class OfSomeKind(Checked):
    """A model with a `kind`, which says which of its keys may be given."""

    KEYS: ClassVar[Mapping[str, set[str]]]  # for each kind
    COMMON_KEYS: ClassVar[set[str]] = set()

    kind: str

    @field_validator("kind")
    @classmethod
    def _is_known(cls, kind: str) -> str:
        if kind not in cls.KEYS:
            raise ValueError(f"must be one of {', '.join(cls.KEYS)}")
        return kind

    @model_validator(mode="after")
    def _keys_fit_kind(self) -> "OfSomeKind":
        if stray := self.model_fields_set - self.KEYS[self.kind] - self.COMMON_KEYS - {"kind"}:
            raise ValueError(f"{min(stray)} does not belong to kind {self.kind}")
        return self


def checked(model: type[Model], values: Any, source: str) -> Model:
    """Validate `values`, or raise one line that names the source, the key and the cause."""
    try:
        return model.model_validate(values)
    except ValidationError as error:
        # A misspelt key also shows as a missing one; the misspelling is the cause.
        first = min(error.errors(), key=lambda found: found["type"] != "extra_forbidden")
        key = ".".join(map(str, first["loc"]))
        cause = first["msg"].removeprefix("Value error, ")
        if first["type"] == "extra_forbidden":
            known = [*model.model_fields, *Parameters.model_fields]
            close = difflib.get_close_matches(str(first["loc"][-1]), known, 1)
            cause = "unknown key" + (f" (did you mean {close[0]}?)" if close else "")
        elif key and isinstance(first["input"], str | int | float):
            cause += f", got {first['input']!r:.60}"
        raise UserError(": ".join(filter(None, [source, key, cause]))) from None


def _number(default: float, unit: str, low: float, high: float, description: str) -> Any:
    return Field(default, ge=low, le=high, description=description, json_schema_extra={"unit": unit})


def _other(default: Any, description: str, unit: str = "") -> Any:
    return Field(default, description=description, json_schema_extra={"unit": unit})


def covariance_matrix(values: list[float], size: int) -> Floats:
    """One value (times the identity), a diagonal, or the whole matrix row by row."""
    if len(values) == size * size:
        return np.reshape(values, (size, size))
    if len(values) in (1, size):
        return np.eye(size) * values
    raise ValueError(f"needs 1, {size} or {size * size} values")


# Where the `paper` profile differs from the declared defaults: the paper's limits, and its ideal plant.
PAPER_DEFAULTS: dict[str, Any] = {
    "tolerance_m": 3.0,
    "escape_speed_mps": 5.0,
    "max_acceleration_mps2": 2.0,
    "gps_latency_s": 0.0,
    "disturbance_time_s": 0.0,
    "adapt_speed": False,
    "blind_actions": ["hold", "land"],
    "max_blind_time_s": 45.0,
}


class Parameters(Checked):
    profile: Literal["field", "paper"] = _other("field", "`field` for real sensors, `paper` for the paper's parts.")

    control: bool = _other(False, "Send setpoints to PX4. Otherwise only detect and report.")
    guard: bool = _other(False, "Let PX4 fly its own mission, and step in only on an alarm. Implies `control`.")
    request_offboard: bool = _other(False, "Ask PX4 for offboard mode, once. Otherwise the pilot selects it.")
    arm: bool = _other(False, "Arm, once, after offboard mode is reached.")
    waypoints_m: list[Number] = _other([], "East, north, east, north... from PX4's local origin.", "m")
    waypoints_deg: list[Number] = _other([], "Latitude, longitude... in place of `waypoints_m`.", "deg")
    takeoff_height_m: Number = _number(
        10.0, "m", 1, 120, "Climb when starting on the ground. In the air, height is held."
    )
    cruise_speed_mps: Number = _number(5.0, "m/s", 0.5, 20, "Speed towards a waypoint.")
    adapt_speed: bool = _other(True, "Fly slower when the escape time is short.")
    arrival_radius_m: Number = _number(1.0, "m", 0.1, 20, "A waypoint counts as reached within this distance.")

    tolerance_m: Number = _number(10.0, "m", 0.5, 200, "The position error that is still safe (the paper's ζ).")
    gps_latency_s: Number = _number(0.11, "s", 0, 0.5, "How old a fix is when PX4 stamps it.")
    gps_gives_variance: bool = _other(
        False, "The speed accuracy is a variance: Septentrio, Unicore, and DroneCAN nodes with ArduPilot's firmware."
    )
    gps_source: Literal["px4", "topic"] = _other("px4", "Fixes come from PX4, or from your own driver on `gps/navsat`.")
    imu_noise_scale: Number = _number(
        1.0, "", 0.2, 10, "Inertial error against a typical vehicle's, until learned in flight."
    )
    gps_antenna_m: list[Number] = _other(
        [], "Forward, right and down from the IMU to the antenna, unless PX4's GPS message gives it.", "m"
    )
    drag_per_s: Number = _number(0.3, "1/s", 0.05, 2, "Rotor drag: deceleration for each m/s of airspeed.")
    drag_spread_per_s: Number = _number(0.1, "1/s", 0.005, 1, "How far `drag_per_s` may be wrong (one sigma).")
    drag_curvature_s2pm: Number = _number(0.08, "s²/m", 0, 1, "How much faster than linearly drag grows.")
    detector_threshold: Number = _number(34.0, "χ²", 10, 1000, "The `field` detector's alarm level.")
    recovery_time_s: Number = _number(1.0, "s", 0.2, 30, "How long fixes must be good again before they are trusted.")
    signal_source: Literal["topic", "agc", "noise"] = _other(
        "topic", "`topic` is `signal_strength`, or until that is heard, PX4's AGC. `agc` publishes that AGC there."
    )
    receiver_port: str = _other("", "A u-blox to listen to, such as `/dev/ttyACM0` or `/dev/ttyUSB1,38400`.")
    agc_counts_per_db: Number = _number(
        117.0, "1/dB", 1, 5000, "Fall of the AGC field per dB. The default is a ZED-F9P's."
    )
    signal_noise_db: Number = _number(2.0, "dB", 0.1, 10, "Noise of one signal-strength sample.")
    shadowing_db: Number = _number(6.0, "dB", 0.1, 10, "Slow variation of a spoofer's signal from place to place.")
    warning_db: Number = _number(8.0, "dB", 3, 60, "Interference this far above the quiet level is warned of.")
    turn_away: bool = _other(False, "Keep out of such interference, before it can take the fix.")

    camera_turn_deg: Number = _number(
        0.0, "deg", -360, 360, "From the nose to the top of the camera's picture, clockwise from above."
    )
    camera_gimbal: bool = _other(
        False, "A gimbal holds the camera. Unless MAVLink says otherwise, it looks straight down."
    )
    map_file: str = _other("", "A map of the site for the camera: a GeoTIFF, or what `map build` wrote.")
    takeoff_position: list[Number] = _other(
        [], "Latitude, longitude and height above sea level of a surveyed pad. It counts once confirmed.", "deg, deg, m"
    )

    min_range_m: Number = _number(10.0, "m", 2, 2000, "The shortest spoofer range to expect.")
    max_range_m: Number = _number(70.0, "m", 2, 2000, "The longest range to expect at first. Larger zones are learned.")
    zone_margin_m: Number = _number(5.0, "m", 0, 100, "Clearance kept from a known zone.")
    zone_memory_s: Number = _number(
        180.0, "s", 5, 3600, "A zone that is neither heard nor met for this long is forgotten."
    )

    escape_program: Literal["tube", "hard", "potential"] = _other(
        "tube", "The paper's program. `tube` and `hard` fall back to `potential` when infeasible."
    )
    escape_probability: Number = _number(0.99, "", 0.5, 0.995, "Wanted probability of being out by the deadline (γ).")
    escape_speed_mps: Number = _number(6.0, "m/s", 0.5, 20, "Speed limit in an escape.")
    max_acceleration_mps2: Number = _number(3.5, "m/s²", 0.5, 8, "Limit of the net horizontal acceleration.")
    max_thrust_mps2: Number = _number(
        7.0, "m/s²", 0.5, 10, "Limit of the setpoint, drag and wind included (7 is a 35° tilt)."
    )
    disturbance_time_s: Number = _number(0.4, "s", 0, 10, "Time constant of drag and wind rejection; 0 turns it off.")
    potential_weight: Number = _number(50000.0, "", 1, 1e7, "Scale of the repulsive potential (β).")
    blind_actions: list[BlindAction] = _other(
        ["continue", "hold", "home", "land"],
        "What may be done when no edge is in reach, of `continue`, `hold`, `home` and `land`. `land` is needed.",
    )
    hold_time_s: Number = _number(20.0, "s", 0, 3600, "How long to hold and wait for GPS before flying home.")
    min_wait_to_land_s: Number = _number(
        100.0, "s", 0, 3600, "At home, or without `home`, stay 5 m up or more until the alarm is this old."
    )
    max_error_bound_m: Number = _number(
        500.0, "m", 5, 10_000, "With a larger error bound, land if blind, and fly home if not."
    )
    max_blind_time_s: Number = _number(
        600.0, "s", 5, 600, "With no measure of motion for this long, and past the deadline, land."
    )
    max_detour_m: Number = _number(1500.0, "m", 0, 50_000, "If a zone lengthens a leg by more, give up and fly home.")
    descent_speed_mps: Number = _number(0.7, "m/s", 0.2, 3, "Speed of that descent. Over 10 m up it is doubled.")

    guard_grace_s: Number = _number(
        4.0, "s", 0, 30, "When guarding, how long a plain loss of fix is left to PX4. Attacks are answered at once."
    )

    protect_ekf2: bool = _other(True, "When guarding, keep distrusted GPS out of EKF2, and give it our position.")
    cut_gps_fusion: bool = _other(False, "The same with `control`, and refuse to start if GPS cannot be cut.")
    mavlink_url: str = _other(
        "",
        "pymavlink address of PX4: for its mission, fence and barometer, warnings to the pilot, and cutting GPS.",
    )

    drill: Literal["none", "passive", "active"] = _other("none", "The kind of drill that the pilot may start.")
    drill_attack: Literal["jam", "spoof"] = _other("jam", "In a drill there is no fix, or one that drifts at 2 m/s.")
    drill_channel: int = _number(0, "", 0, 18, "The RC channel whose switch starts and ends a drill; 0 for none.")
    drill_time_s: Number = _number(30.0, "s", 1, 600, "A drill ends after this long.")
    drill_radius_m: Number = _number(60.0, "m", 10, 2000, "An active drill ends within this distance of its start.")
    drill_speed_mps: Number = _number(10.0, "m/s", 1, 25, "It also ends at this ground speed.")
    drill_lowest_m: Number = _number(10.0, "m", 3, 120, "And at this height above home.")
    drill_battery_percent: Number = _number(
        40.0, "%", 0, 100, "And at this level of the battery, or any warning of it."
    )

    niceness: int = _number(-10, "", -20, 19, "The flight nodes' priority, if the user may set it. Lower is higher.")
    publish_tf: bool = _other(True, "Publish `map` to `odom` to `base_link`. Turn it off if something else does.")
    record_dir: str = _other("", "Where flights are recorded. Default: `$XDG_STATE_HOME/gps_resilience/flights`.")
    records_kept: int = _number(50, "flights", 0, 10_000, "Older records are deleted. With 0, nothing is recorded.")

    paper_process_covariance: list[Number] = _other([8e-4], "Σw: one value, the diagonal or all 16.")
    paper_gps_covariance: list[Number] = _other([8e-3], "ΣG: one value, the diagonal or all 4.", "m²")
    paper_imu_covariance: list[Number] = _other([8e-5], "ΣI: one value, the diagonal or all 4.", "m²/s²")
    paper_signal_variance: Number = _number(1e-4, "", 1e-12, 1e6, "ΣS, in the square of the linear power unit.")
    paper_genuine_power: Number = _number(200 / 30**2, "", 1e-9, 1e9, "η^S. The default gives η = 200 a range of 30 m.")
    paper_significance: Number = _number(0.01, "", 1e-9, 0.5, "The detector's α.")
    paper_forgetting: Number = _number(0.15, "", 0.001, 0.999, "The detector's δ.")
    paper_window: int = _number(5, "samples", 1, 50, "The tracker's M.")
    paper_assumed_range_m: Number = _number(0.0, "m", 0, 2000, "r_effect if known; 0 estimates it from the power.")

    @classmethod
    def of_file(cls, values: Mapping[str, Any]) -> "Parameters":
        """For the tools, which have a parameter file but no launch arguments, such as the `control` that it needs."""
        return cls.model_validate({**values, "control": True})

    @property
    def protects_ekf2(self) -> bool:
        return self.control and (self.cut_gps_fusion or (self.guard and self.protect_ekf2))

    @property
    def warnings(self) -> list[str]:
        return ["signal_source: noise measures no power, and is taken as topic"] * (self.signal_source == "noise")

    @model_validator(mode="before")
    @classmethod
    def _profile_defaults(cls, values: Any) -> Any:
        if isinstance(values, Mapping) and values.get("guard") is True:
            values = {**values, "control": True}
        if isinstance(values, Mapping) and values.get("profile") == "paper":
            return {**PAPER_DEFAULTS, **values}
        return values

    @model_validator(mode="after")
    def _drill_is_possible(self) -> "Parameters":
        if self.drill != "none" and self.profile != "field":
            raise ValueError("a drill needs the field profile")
        return self

    @field_validator("paper_process_covariance", "paper_gps_covariance", "paper_imu_covariance", mode="before")
    @classmethod
    def _flatten(cls, value: Any) -> Any:
        rows = value if isinstance(value, list) else [value]
        return [entry for row in rows for entry in (row if isinstance(row, list) else [row])]

    @field_validator("paper_process_covariance", "paper_gps_covariance", "paper_imu_covariance")
    @classmethod
    def _positive_definite(cls, values: list[float], info: Any) -> list[float]:
        matrix = covariance_matrix(values, 4 if "process" in info.field_name else 2)
        if not np.allclose(matrix, matrix.T) or np.linalg.eigvalsh(matrix)[0] <= 0:
            raise ValueError("is not symmetric positive definite")
        return values

    @field_validator("waypoints_m", "waypoints_deg")
    @classmethod
    def _pairs(cls, values: list[float], info: Any) -> list[float]:
        if len(values) % 2 or len(values) > 2 * MAX_WAYPOINTS:
            raise ValueError(f"needs pairs of numbers, at most {MAX_WAYPOINTS}")
        limits = (90.0, 180.0) if info.field_name == "waypoints_deg" else (MAX_DISTANCE_M, MAX_DISTANCE_M)
        if any(abs(value) > limits[index % 2] for index, value in enumerate(values)):
            raise ValueError(f"each pair must lie within ±{limits[0]:g}, ±{limits[1]:g}")
        return values

    @field_validator("takeoff_position")
    @classmethod
    def _on_the_earth(cls, values: list[float]) -> list[float]:
        if values and not (
            len(values) == 3 and abs(values[0]) <= 90 and abs(values[1]) <= 180 and -500 < values[2] < 9000
        ):
            raise ValueError("needs a latitude, a longitude and a height above sea level in metres")
        return values

    @field_validator("blind_actions")
    @classmethod
    def _ends_on_the_ground(cls, actions: list[BlindAction]) -> list[BlindAction]:
        if "land" not in actions:
            raise ValueError("must include land")
        return actions

    @field_validator("receiver_port")
    @classmethod
    def _a_device(cls, port: str) -> str:
        if port and not re.fullmatch(r"/[^,]+(,[1-9]\d{3,6})?", port):
            raise ValueError("must be a device's path, with an optional baud rate after a comma")
        return port

    @field_validator("gps_antenna_m")
    @classmethod
    def _on_the_vehicle(cls, values: list[float]) -> list[float]:
        if len(values) not in (0, 3) or np.linalg.norm(values) > MAX_ANTENNA_OFFSET_M:
            raise ValueError(f"needs three numbers, within {MAX_ANTENNA_OFFSET_M:g} m of the IMU")
        return values

    @model_validator(mode="after")
    def _consistent(self) -> "Parameters":
        if self.waypoints_m and self.waypoints_deg:
            raise ValueError("give waypoints_m or waypoints_deg, not both")
        if self.min_range_m > self.max_range_m:
            raise ValueError("min_range_m is above max_range_m")
        if self.max_acceleration_mps2 > self.max_thrust_mps2:
            raise ValueError("max_acceleration_mps2 is above max_thrust_mps2")
        if (self.arm or self.request_offboard) and not self.control:
            raise ValueError("arm and request_offboard need control")
        if self.guard and (self.arm or self.request_offboard):
            raise ValueError("guard leaves the flight to PX4, so it cannot go with arm or request_offboard")
        return self
