"""What the parts of the flight logic hand each other. Vectors are east + 1j * north, in the `map` frame."""

from dataclasses import dataclass
from enum import Enum

from gps_resilience.planar import Floats, Vectors

STEP_S = 0.1
"""The paper's sampling time, and the period of the estimate and of the setpoints."""

FAULT_VARIANCE_M2PS2 = 1.0
"""An IMU step that is this uncertain is an inertial fault."""

TUMBLE_VARIANCE_M2PS2 = 10.0
"""And this uncertain, a tumble."""


@dataclass(frozen=True)
class ImuStep:
    """The paper's y^I: the change of velocity over the STEP_S that ends at `time_s`."""

    time_s: float
    delta_velocity_mps: complex
    variance_m2ps2: float = 0.0  # on top of the usual noise: gaps, vibration, clipping, a tumble
    heading_rad: float = 0.0  # of the nose, anticlockwise from east
    yaw_reset_rad: float = 0.0  # the autopilot turned its frame by this much, anticlockwise


@dataclass(frozen=True)
class GpsFix:
    time_s: float
    position_m: complex | None  # None: the receiver has no fix
    velocity_mps: complex | None = None
    position_accuracy_m: float = 1.0
    velocity_accuracy_mps: float = 0.3
    satellites: int = 0  # 0: not reported
    noise_level: float = 0.0  # the receiver's own scale; 0: not reported
    spoofing_state: int = 0  # 0 unknown, 1 fine, 2 suspected, 3 detected
    jamming_state: int = 0


@dataclass(frozen=True)
class VelocityFix:
    """Ground velocity from a sensor that owes nothing to GPS."""

    time_s: float
    velocity_mps: complex
    variance_m2ps2: float  # both axes together


@dataclass(frozen=True)
class SignalSample:
    time_s: float
    power: float  # linear, in any fixed unit


class Reason(str, Enum):
    SPOOFING = "spoofing"
    JAMMING = "jamming"
    GPS_LOST = "gps_lost"


@dataclass(frozen=True)
class Crossing:
    """Where GPS went bad or came back."""

    time_s: float
    position_m: complex
    velocity_mps: complex
    sigma_m: float


@dataclass(frozen=True)
class Alarm:
    reason: Reason
    raised_s: float
    entry: Crossing
    deadline_s: float  # absolute: when the error bound passes the tolerance
    exit: Crossing | None = None  # set while good fixes are on probation


@dataclass(frozen=True)
class Estimate:
    time_s: float
    position_m: complex
    velocity_mps: complex
    acceleration_mps2: complex
    error_bound_m: float  # 99% radius
    escape_time_s: float  # the whole budget: of this alarm, or of one raised now
    alarm: Alarm | None = None
    statistic: float = 0.0
    threshold: float = 0.0
    attack_m: complex = 0j  # the last fix less the prediction: the paper's attack vector
    inertial_fault: bool = False
    signal_floor_db: float | None = None  # None: no usable signal strength
    signal_excess_db: float = 0.0
    yaw_offset_rad: float = 0.0  # the autopilot's frame is turned by this much from `map`


@dataclass(frozen=True, eq=False)
class Zone:
    """A belief about one spoofer's reach, as equally likely discs."""

    time_s: float
    entered_s: float  # the last time the vehicle entered it
    centres_m: Vectors
    ranges_m: Floats
    velocities_mps: Vectors
    location_m: complex | None = None  # None: no signal strength, so the discs only fit where GPS failed
    region_m2: Floats | None = None  # d' inv(region) d <= 1 holds the transmitter with 95% probability

    def centres_at(self, time_s: float) -> Vectors:
        return self.centres_m + self.velocities_mps * (time_s - self.time_s)


@dataclass(frozen=True, eq=False)
class Plan:
    time_s: float
    way: str
    program: str
    timely: bool  # out by the deadline with the wanted probability
    offsets_s: Floats  # of each node from `time_s`
    positions_m: Vectors
    accelerations_mps2: Vectors  # one fewer than the nodes


class Mode(str, Enum):
    MONITOR = "monitor"
    STANDBY = "standby"
    MISSION = "mission"
    ESCAPE = "escape"
    WAIT = "wait"
    ARRIVED = "arrived"
    DESCEND = "descend"
    RELEASED = "released"


@dataclass(frozen=True)
class Command:
    mode: Mode
    cause: str
    acceleration_mps2: complex  # the net acceleration wanted
    thrust_mps2: complex  # what to ask of the autopilot to get it, drag and wind included
