"""GPS and IMU records as standard sensor messages. What those have no field for goes beside them, as a status."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from geometry_msgs.msg import TwistWithCovarianceStamped, Vector3Stamped
from sensor_msgs.msg import Imu, NavSatFix, NavSatStatus

from gps_resilience.geometry.rotations import rotate
from gps_resilience.nodes import wire
from gps_resilience.px4.frames import MapOrigin
from gps_resilience.px4.sensors.gps import UNKNOWN_ACCURACY_M, UNKNOWN_ACCURACY_MPS, UNKNOWN_HEIGHT_ACCURACY_M
from gps_resilience.records import STEP_S, GpsFix, ImuStep, LandedState

ANTENNA_FRAME = "gps"
NO_ESTIMATE = -1.0  # in a covariance's first entry, as sensor_msgs/Imu defines
COUNTS = ("satellites", "spoofing_state", "jamming_state", "receiver")
OPTIONAL = ("height_m", "height_accuracy_m", "climb_mps", "utc_s")
ANTENNA = ("antenna_forward_m", "antenna_left_m", "antenna_up_m")


def navsat_message(
    fix: GpsFix, coordinates_deg: tuple[float, float] | None, ellipsoid_m: float, epv_m: float
) -> NavSatFix:
    message = NavSatFix(header=wire.header(fix.time_s, ANTENNA_FRAME), altitude=ellipsoid_m)
    message.latitude, message.longitude = coordinates_deg or (math.nan, math.nan)
    message.status.status = NavSatStatus.STATUS_FIX if coordinates_deg else NavSatStatus.STATUS_NO_FIX
    message.status.service = NavSatStatus.SERVICE_GPS
    message.position_covariance[::4] = fix.position_accuracy_m**2, fix.position_accuracy_m**2, epv_m**2
    message.position_covariance_type = NavSatFix.COVARIANCE_TYPE_DIAGONAL_KNOWN
    return message


def gps_velocity_message(fix: GpsFix, velocity_mps: complex, climb_mps: float) -> TwistWithCovarianceStamped:
    message = TwistWithCovarianceStamped(header=wire.header(fix.time_s))
    wire.set_xyz(message.twist.twist.linear, (velocity_mps.real, velocity_mps.imag, climb_mps))
    message.twist.covariance[:15:7] = fix.velocity_accuracy_mps**2
    return message


def receiver_message(fix: GpsFix) -> DiagnosticArray:
    values = {name: getattr(fix, name) for name in (*COUNTS, "noise_level")}
    values |= {name: value for name in OPTIONAL if (value := getattr(fix, name)) is not None}
    return _status_message(fix.time_s, "receiver", values | dict(zip(ANTENNA, fix.antenna_m or ())))


def gps_fix(time_s: float, origin: MapOrigin, navsat: NavSatFix, velocity: Any, receiver: Any) -> GpsFix:
    """`velocity` and `receiver` may be None."""
    on_earth = abs(navsat.latitude) <= 90 and abs(navsat.longitude) <= 360
    has_fix = navsat.status.status >= NavSatStatus.STATUS_FIX and on_earth
    position_m = origin.to_map(navsat.latitude, navsat.longitude) if has_fix else None
    accuracy_m = _sigma(navsat.position_covariance[:5:4], UNKNOWN_ACCURACY_M)
    fix = GpsFix(time_s, position_m, None, accuracy_m, UNKNOWN_ACCURACY_MPS)
    if velocity is not None and has_fix:
        accuracy_mps = _sigma(velocity.twist.covariance[:8:7], UNKNOWN_ACCURACY_MPS)
        fix = replace(fix, velocity_mps=wire.planar(velocity.twist.twist.linear), velocity_accuracy_mps=accuracy_mps)
    if receiver is None:
        accuracy_m = _sigma(navsat.position_covariance[8:], UNKNOWN_HEIGHT_ACCURACY_M)
        return replace(fix, height_m=navsat.altitude or None, height_accuracy_m=accuracy_m)
    said = _status_values(receiver)
    counts: dict[str, Any] = {name: int(said.get(name, 0)) for name in COUNTS}
    counts |= {name: float(said[name]) for name in OPTIONAL if name in said}
    forward_m, left_m, up_m = (float(said.get(name, 0)) for name in ANTENNA)
    antenna_m = (forward_m, left_m, up_m) if ANTENNA[0] in said else None
    return replace(fix, **counts, noise_level=float(said.get("noise_level", 0)), antenna_m=antenna_m)


def imu_message(step: ImuStep) -> Imu:
    """The means over the step. The vertical force's variance is the doubt alone, since its scatter is not measured."""
    message = Imu(header=wire.header(step.time_s, wire.BODY_FRAME))
    wire.set_quaternion(message.orientation, step.attitude)
    wire.set_xyz(message.angular_velocity, [turn_rad / STEP_S for turn_rad in step.turn_rad])
    wire.set_xyz(message.linear_acceleration, step.force_mps2)
    message.angular_velocity_covariance[:5:4] = [scatter_rad2 / STEP_S**2 for scatter_rad2 in step.turn_scatter_rad2]
    if not step.complete:
        message.angular_velocity_covariance[0] = NO_ESTIMATE
    message.linear_acceleration_covariance[::4] = step.variance_m2ps2 / STEP_S**2
    message.linear_acceleration_covariance[:5:4] += step.force_scatter_m2ps4 / 2
    return message


def velocity_change_message(step: ImuStep) -> Vector3Stamped:
    message = Vector3Stamped(header=wire.header(step.time_s))
    wire.set_planar(message.vector, step.delta_velocity_mps)
    return message


def imu_status_message(step: ImuStep) -> DiagnosticArray:
    values = {
        "landed_state": step.landed_state.value,
        "attitude_reset_rad": step.reset_rad,
        "imu_changed": int(step.imu_changed),
    }
    return _status_message(step.time_s, "imu", values)


def imu_step(imu: Imu, change: Any, statuses: list[DiagnosticArray], landed_state: LandedState) -> ImuStep:
    """`statuses` came since the last step; `landed_state` holds until one changes it. `change` may be None."""
    turned, rate, force = imu.orientation, imu.angular_velocity, imu.linear_acceleration
    attitude = turned.w, turned.x, turned.y, turned.z
    roll_rad2ps2, pitch_rad2ps2 = map(float, imu.angular_velocity_covariance[:5:4])
    forward_m2ps4, left_m2ps4, doubt_m2ps4 = map(float, imu.linear_acceleration_covariance[::4])
    said = [_status_values(status) for status in statuses]
    return ImuStep(
        wire.stamp_s(imu),
        wire.planar(change.vector) if change else complex(*rotate(attitude, force.x, force.y, force.z)[:2]) * STEP_S,
        round(doubt_m2ps4 * STEP_S**2, 12),  # some values mark a fault, and must come back exactly
        turn_rad=(rate.x * STEP_S, rate.y * STEP_S, rate.z * STEP_S),
        force_mps2=(force.x, force.y, force.z),
        turn_scatter_rad2=(max(roll_rad2ps2, 0.0) * STEP_S**2, pitch_rad2ps2 * STEP_S**2),
        force_scatter_m2ps4=max(forward_m2ps4 + left_m2ps4 - 2 * doubt_m2ps4, 0.0),
        attitude=attitude,
        reset_rad=sum(float(values["attitude_reset_rad"]) for values in said),
        imu_changed=any(int(values["imu_changed"]) for values in said),
        complete=roll_rad2ps2 != NO_ESTIMATE,
        landed_state=LandedState(said[-1]["landed_state"]) if said else landed_state,
    )


def _sigma(variances: Sequence[float], unknown: float) -> float:
    variance = float(sum(variances)) / len(variances)
    return math.sqrt(variance) if 0 < variance < math.inf else unknown


def _status_message(time_s: float, name: str, values: dict[str, Any]) -> DiagnosticArray:
    pairs = [KeyValue(key=key, value=str(value)) for key, value in values.items()]
    return DiagnosticArray(header=wire.header(time_s), status=[DiagnosticStatus(name=name, values=pairs)])


def _status_values(message: DiagnosticArray) -> dict[str, str]:
    return {pair.key: pair.value for status in message.status for pair in status.values}
