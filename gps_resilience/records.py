"""What the parts of the flight logic hand each other. Vectors are east + 1j * north, in the `map` frame."""

import math
from dataclasses import dataclass
from enum import Enum, IntEnum

import numpy as np

from gps_resilience.geometry.planar import Floats, Vectors
from gps_resilience.geometry.rotations import NO_TURN, Quaternion, Vector3

STEP_S = 0.1
"""The paper's sampling time, and the period of the estimate and of the setpoints."""

GRAVITY_MPS2 = 9.80665

ANYWHERE_M = 2e7
"""Half the way round the Earth."""

HOVERING_MPS = 0.8
"""Trouble that begins at a lower speed was not flown into."""

WASH_M = 5.0
"""Below this, the rotors move grass, dust and water."""

FAULT_VARIANCE_M2PS2 = 1.0
"""An IMU step that is this uncertain is an inertial fault."""


class LandedState(str, Enum):
    PARKED = "parked"  # on the ground and disarmed
    GROUNDED = "grounded"
    FLYING = "flying"


@dataclass(frozen=True)
class ImuStep:
    """The IMU over the STEP_S that ends at `time_s`. Body axes are forward, left and up."""

    time_s: float
    delta_velocity_mps: complex  # the paper's y^I, turned into `map` by the autopilot's attitude
    variance_m2ps2: float = 0.0  # of that, from gaps, clipping or a tumble
    turn_rad: Vector3 = (0.0, 0.0, 0.0)  # a rotation vector, by the gyro alone
    force_mps2: Vector3 = (0.0, 0.0, GRAVITY_MPS2)  # the mean specific force
    # Variances, if the scatter from sample to sample were white noise:
    turn_scatter_rad2: tuple[float, float] = (0.0, 0.0)  # of roll and of pitch
    force_scatter_m2ps4: float = 0.0  # of the two sideways forces together
    attitude: Quaternion = NO_TURN  # body to `map` at `time_s`, as the autopilot believes it
    reset_rad: float = 0.0  # the autopilot's attitude jumped by this much
    imu_changed: bool = False  # another IMU or EKF instance took over, with biases of its own
    complete: bool = True  # false: the gyro missed part of the turn
    landed_state: LandedState = LandedState.FLYING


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
    receiver: int = 0  # the device's id; 0: not reported, or a blend
    antenna_m: Vector3 | None = None  # from the IMU, in body axes; None: not reported
    height_m: float | None = None  # above any fixed level
    height_accuracy_m: float = 3.0
    climb_mps: float | None = None
    utc_s: float | None = None


class Sensor(str, Enum):
    """The aiding sensors, which do not depend on GPS. The first four measure motion, and the others position."""

    FLOW = "flow"
    CAMERA = "camera"
    ODOMETRY = "odometry"
    VELOCITY = "velocity"
    POSITION = "position"
    RECOGNITION = "recognition"  # the camera recognises ground that it has seen before
    MAP = "map"  # the camera finds itself on a map of the site


class SensorState(str, Enum):
    GOOD = "good"
    LEARNING = "learning"  # its scale and heading
    SILENT = "silent"
    DISAGREES = "disagrees"


@dataclass(frozen=True)
class SensorReport:
    sensor: Sensor
    state: SensorState
    scale: float = 1.0  # of its readings to the truth
    advice: str = ""  # the mounting that would explain its disagreement


@dataclass(frozen=True)
class VelocityFix:
    """Ground velocity. A flow sensor's is level, forward + 1j * left. A camera's or odometry's is in its own frame."""

    time_s: float
    velocity_mps: complex
    variance_m2ps2: float  # both axes together
    sensor: Sensor = Sensor.VELOCITY
    scale_variance: float = 0.0  # by which its scale may have changed since the last, as over a slope
    turn_variance_rad2: float = 0.0  # the same, for its heading
    in_wash: bool = False  # so near the ground that the rotors' wash may be moving what it sees


@dataclass(frozen=True)
class PositionFix:
    time_s: float
    position_m: complex
    variance_m2: float  # both axes together
    sensor: Sensor = Sensor.POSITION
    turn_rad: float = 0.0  # the true heading, less the estimate's at that time
    turn_variance_rad2: float | None = None  # None: it gives no heading


MAP_PERIOD_S = 1.0  # between two pictures that are looked for on a map
PAD_M = 10.0  # a position that is further than this from a confirmed pad is false


@dataclass(frozen=True)
class PadFix:
    """The vehicle stands on a surveyed pad, which is the origin of `map`."""

    time_s: float
    sigma_m: float


@dataclass(frozen=True)
class GimbalSample:
    time_s: float
    attitude: Quaternion  # of a body to which the camera is fixed as usual
    is_from_north: bool  # false: its heading counts from the vehicle's


@dataclass(frozen=True)
class FlowSample:
    time_s: float
    rate_radps: complex  # from moving forward + 1j * left, with the vehicle's own turn taken out
    range_m: float


@dataclass(frozen=True)
class OdometrySample:
    """A pose in any frame whose z is up, at any scale."""

    time_s: float
    position_m: complex
    attitude: Quaternion


@dataclass(frozen=True)
class BaroSample:
    time_s: float
    height_m: float  # above any fixed level


@dataclass(frozen=True)
class FixDoubt:
    """The fixes of the parked vehicle have failed a check against the mission or the last landing."""

    time_s: float


@dataclass(frozen=True)
class DrillOrder:
    time_s: float  # of the drill's start, which names it
    is_running: bool


@dataclass(frozen=True)
class Drill:
    """The drilled copy of the estimator, beside the real one."""

    is_active: bool
    elapsed_s: float
    true_m: complex
    drilled_m: complex
    bound_m: float  # the copy's
    is_noticed: bool  # the copy has raised an alarm
    has_trouble: bool  # the real one has, with the real GPS

    @property
    def error_m(self) -> float:
        return abs(self.drilled_m - self.true_m)


@dataclass(frozen=True)
class SignalSample:
    time_s: float
    power: float  # linear, in any fixed unit
    saturated: bool = False  # the true power may be any higher
    source: str = ""  # each has a unit of its own


@dataclass(frozen=True)
class Constellation:
    name: str
    levels_dbhz: tuple[float, ...]  # C/N0 on L1 of each satellite in view; 0 if it is not tracked


@dataclass(frozen=True)
class Sky:
    time_s: float
    constellations: tuple[Constellation, ...]  # one that is left out is not known


@dataclass(frozen=True)
class Interference:
    raised_db: float  # the power above its quiet level, or the fall of C/N0
    louder: complex | None = None  # a direction


class Reason(str, Enum):
    SPOOFING = "spoofing"
    JAMMING = "jamming"
    GPS_LOST = "gps_lost"


class Integrity(str, Enum):
    """What the fixes are worth. The last three are alarms."""

    GOOD = "good"
    DEGRADED = "degraded"  # doubted, but used
    OFFSET = "offset"  # in the wrong place, and used only as a measure of motion
    ABSENT = "absent"
    FALSE = "false"

    @property
    def is_trusted(self) -> bool:
        return self in (Integrity.GOOD, Integrity.DEGRADED)

    @property
    def is_in_use(self) -> bool:
        return self.is_trusted or self is Integrity.OFFSET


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
    exit: Crossing | None = None  # set while good fixes are being validated


@dataclass(frozen=True)
class DragModel:
    """What holds the vehicle back: a force of (wind - drag * velocity), a little more than linear in itself."""

    wind_mps2: complex
    drag_per_s: float
    curvature_s2pm: float = 0.0

    def force_mps2(self, velocity_mps: complex) -> complex:
        linear_mps2 = self.wind_mps2 - self.drag_per_s * velocity_mps
        return linear_mps2 * (1 + self.curvature_s2pm * abs(linear_mps2))

    def velocity_mps(self, force_mps2: complex) -> complex:
        """At which the force is this."""
        linear_mps2 = 2 * force_mps2 / (1 + math.sqrt(1 + 4 * self.curvature_s2pm * abs(force_mps2)))
        return (self.wind_mps2 - linear_mps2) / self.drag_per_s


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
    interference: Interference | None = None  # enough to warn of
    heading_rad: float = 0.0
    integrity: Integrity = Integrity.GOOD
    doubt: str = ""  # why GPS is not good, in a few words
    motion_measured: bool = True  # by fixes or another sensor; false: by the IMU and drag alone
    sensors: tuple[SensorReport, ...] = ()  # all that have been heard
    validating: bool = False  # fixes have come back where we are, and have yet to be seen to follow the vehicle
    wants_excitation: bool = False  # a small manoeuvre would show whether the fixes follow the vehicle
    velocity_sigma_mps: float = 0.0
    landed_state: LandedState = LandedState.FLYING
    is_relative: bool = False  # the place of the take-off came from false fixes, so only the way from there is known
    on_pad: bool = False  # it stands on a confirmed pad, or has only just left it
    imu_unfit: bool = False  # its samples cannot be navigated on
    is_at_rest: bool = False  # parked, and not being moved
    utc_s: float | None = None  # by the last fix
    air: DragModel | None = None  # None: the vehicle has no drag, as in the paper
    to_autopilot: Quaternion = NO_TURN  # turns a direction in `map` into the autopilot's idea of it
    drill: Drill | None = None

    @property
    def is_drilled(self) -> bool:
        """This estimate is that of an active drill, and the real GPS is not as it says."""
        return self.drill is not None and self.drill.is_active

    @property
    def has_trouble(self) -> bool:
        return self.alarm is not None or self.interference is not None or self.integrity is not Integrity.GOOD

    @property
    def bound_on_earth_m(self) -> float:
        """`error_bound_m` counts from the take-off, whose place may be unknown."""
        return ANYWHERE_M if self.is_relative else self.error_bound_m

    @property
    def aiding_sensors(self) -> tuple[str, ...]:
        """The names of the sensors that are standing in for GPS."""
        return tuple(each.sensor.value for each in self.sensors if self.alarm and each.state is SensorState.GOOD)

    @property
    def is_aided(self) -> bool:
        """A sensor can carry it without GPS."""
        return any(report.state is SensorState.GOOD for report in self.sensors)


@dataclass(frozen=True, eq=False)
class Zone:
    """A belief about one spoofer's reach, as equally likely discs."""

    time_s: float
    entered_s: float  # the last time the vehicle entered it
    centres_m: Vectors
    ranges_m: Floats
    velocities_mps: Vectors
    location_m: complex | None = None  # None: the signal does not support a place
    region_m2: Floats | None = None  # d' inv(region) d <= 1 holds the transmitter with 95% probability
    direction: complex | None = None  # from the loudest place flown to the transmitter
    is_keep_out: bool = False  # it has done no harm yet
    suspected: bool = False  # only a guess at the running alarm, which may prove to be a glitch

    @property
    def radius_m(self) -> float | None:
        """Of a circle round the region."""
        return None if self.region_m2 is None else math.sqrt(float(np.linalg.eigvalsh(self.region_m2)[-1]))

    def centres_at(self, time_s: float) -> Vectors:
        return self.centres_m + self.velocities_mps * (time_s - self.time_s)

    def share_holding(self, places_m: Vectors, time_s: float | None = None, margin_m: float = 0.0) -> Floats:
        """For each place, the share of the discs that it lies in."""
        centres_m = self.centres_m if time_s is None else self.centres_at(time_s)
        return (np.abs(places_m[:, None] - centres_m) < self.ranges_m + margin_m).mean(axis=1)


@dataclass(frozen=True, eq=False)
class Plan:
    time_s: float
    way: str
    program: str
    timely: bool  # out by the deadline with the wanted probability
    offsets_s: Floats  # of each node from `time_s`
    positions_m: Vectors
    accelerations_mps2: Vectors  # one fewer than the nodes
    likely_late: bool = False  # more likely than not, the vehicle is still inside at the deadline


class Battery(IntEnum):
    """PX4's own warning levels."""

    FINE = 0
    LOW = 1
    CRITICAL = 2


class Mode(str, Enum):
    MONITOR = "monitor"
    STANDBY = "standby"
    GUARD = "guard"
    MISSION = "mission"
    ESCAPE = "escape"
    WAIT = "wait"
    ARRIVED = "arrived"
    HOLD = "hold"
    RETURN = "return"
    DESCEND = "descend"
    LANDED = "landed"
    RELEASED = "released"


@dataclass(frozen=True)
class Command:
    mode: Mode
    cause: str
    acceleration_mps2: complex  # the net acceleration wanted
    thrust_mps2: complex  # what to ask of the autopilot to get it, drag and wind included


@dataclass(frozen=True)
class NetAcceleration:
    """The paper's input u. Only the paper's estimator uses it."""

    value_mps2: complex


AidingSample = FlowSample | OdometrySample | VelocityFix | PositionFix
Advisory = FixDoubt | PadFix | DrillOrder  # what the other nodes tell the estimator
Measurement = ImuStep | GpsFix | SignalSample | Sky | BaroSample | AidingSample | Advisory | NetAcceleration
