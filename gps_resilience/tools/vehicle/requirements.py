"""What the guard needs of PX4's parameters. `doctor` checks this table, and `px4-setup` applies it."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

from gps_resilience.px4.authority.protection import AUX_CONTROL, AUX_POSITION_BIT
from gps_resilience.px4.flight_plan import MULTICOPTER_TYPES
from gps_resilience.px4.link.gps_switch import HEADING_BIT, PARAMETER
from gps_resilience.tools.vehicle.findings import FAIL, WARN, Finding

ALTITUDE, RETURN = 1, 3  # values of COM_OBL_RC_ACT
HIGHEST_RETURN_M = 60.0
DDS_DOMAIN, DDS_PORT = "UXRCE_DDS_DOM_ID", "UXRCE_DDS_CFG"


class Requirement(NamedTuple):
    is_met: Callable[[Any], Any]
    reason: str  # what is wrong while it is not met
    mended: Callable[[Any], float] | None = None  # from the present value. None: only the user knows the right one
    level: str = WARN
    weakens_failsafe: bool = False
    needs_reboot: bool = False
    fatal: tuple[int, ...] = ()  # values that stop the motors in the air


def _bit(mask: int, reason: str, **more: Any) -> Requirement:
    return Requirement(lambda value: int(value) & mask, reason, lambda value: int(value) | mask, **more)


def _value(wanted: float, reason: str, is_met: Callable[[Any], Any] | None = None, **more: Any) -> Requirement:
    return Requirement(is_met or (lambda value: value == wanted), reason, lambda _: wanted, **more)


_FORWARD = _value(1, "if this is the companion's port, no warning reaches the pilot", needs_reboot=True)
REQUIREMENTS = {
    "COM_OBL_RC_ACT": _value(
        ALTITUDE,
        "this is what PX4 does after a fault of ours, and should be 1 (Altitude) with a pilot, or 3 (Return) without",
        lambda value: value in (1, 2, 3, 5),
        fatal=(6, 7),
    ),
    "COM_OF_LOSS_T": _value(
        1.0, "the last setpoint is flown for this long after a fault", lambda value: 0.5 <= value <= 1.5
    ),
    "COM_RC_OVERRIDE": _bit(2, "the sticks cannot take over from offboard"),
    "MAN_OVERRIDE_SPD": Requirement(lambda value: value >= 0, "the sticks cannot take over; set it above 0"),
    "COM_RCL_EXCEPT": _bit(
        4,
        "a jammer that breaks the RC link ends the escape, and PX4 returns on the false position",
        weakens_failsafe=True,
    ),
    "GF_ACTION": _value(
        1,
        "PX4 tests its fence on the false position, and then acts on that position or stops the motors",
        lambda value: value < 2,
        weakens_failsafe=True,
        fatal=(4,),
    ),
    "GF_SOURCE": _value(0, "the fence is tested on raw GPS, which a cut does not protect", weakens_failsafe=True),
    "RTL_RETURN_ALT": Requirement(
        lambda value: value <= HIGHEST_RETURN_M,
        "the way home is flown no lower, and each metre lengthens a blind descent; set it as low as is safe",
    ),
    "SENS_BAR_AUTOCAL": _value(0, "a false GPS height can set the barometer, cut or not"),
    "IMU_INTEG_RATE": _value(
        100,
        "DDS drops the IMU samples above 100 Hz, and vibration then spoils dead reckoning",
        lambda value: value <= 100,
        needs_reboot=True,
    ),
    "EKF2_HGT_REF": _value(0, "height follows GPS, and so the spoofer", lambda value: value != 1, needs_reboot=True),
    AUX_CONTROL: _bit(AUX_POSITION_BIT, "EKF2 will not take our position, so PX4's own modes follow a spoofer"),
    "MAV_1_FORWARD": _FORWARD,
    "MAV_2_FORWARD": _FORWARD,
    "GPS_SAT_INFO": _value(1, "without receiver_port, C/N0 is not watched", needs_reboot=True),
    DDS_PORT: Requirement(bool, "DDS is off; set it to the companion's port, and reboot", level=FAIL),
    "MAV_TYPE": Requirement(lambda value: value in MULTICOPTER_TYPES, "this vehicle is not a multicopter", level=FAIL),
    PARAMETER: Requirement(
        lambda value: int(value) & ~HEADING_BIT, "EKF2 is not using GPS; set it back, usually to 7", level=FAIL
    ),
    "EKF2_SENS_EN": Requirement(lambda value: int(value) & 1, "EKF2 is not using GPS; set bit 0", level=FAIL),
    "MPC_TILTMAX_AIR": Requirement(
        lambda value: value >= 35, "PX4 will clip the escape; raise it to 35, or lower max_thrust_mps2"
    ),
}
NAMES = (*REQUIREMENTS, DDS_DOMAIN)  # releases and boards differ in which they have


def lacking_features(values: Mapping[str, float]) -> Iterator[Finding]:
    if DDS_DOMAIN not in values:
        yield Finding(WARN, "DDS", "this firmware lacks the uXRCE-DDS client, without which the nodes hear nothing")
    if AUX_CONTROL not in values:
        lacking = "this firmware lacks the auxiliary position, so PX4's own modes cannot be protected"
        yield Finding(WARN, AUX_CONTROL, lacking)
