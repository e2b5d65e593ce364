"""What every reader returns: one table for each PX4 topic, with one array for each field."""

from collections.abc import Callable

from gps_resilience.geometry.planar import Floats

Table = dict[str, Floats]
Tables = dict[str, Table]
Warn = Callable[[str], None]

GYRO = [f"gyro_rad[{axis}]" for axis in range(3)]
FORCE = [f"accelerometer_m_s2[{axis}]" for axis in range(3)]
QUATERNION = [f"q[{part}]" for part in range(4)]
RESET = [f"delta_q_reset[{part}]" for part in range(4)]
IMU_STATUS = ["accelerometer_clipping", "accel_calibration_count", "gyro_calibration_count"]
_GPS = [
    *("lat", "lon", "latitude_deg", "longitude_deg", "fix_type", "eph", "s_variance_m_s"),
    *("vel_n_m_s", "vel_e_m_s", "vel_ned_valid", "satellites_used", "noise_per_ms", "spoofing_state", "jamming_state"),
    *("automatic_gain_control", "device_id", "antenna_offset_x", "antenna_offset_y", "antenna_offset_z"),
    *("alt", "altitude_msl_m", "epv", "vel_d_m_s", "time_utc_usec"),
]
FLOW = [
    "pixel_flow[0]",
    "pixel_flow[1]",
    "delta_angle[0]",
    "delta_angle[1]",
    "integration_timespan_us",
    "distance_m",
    "quality",
]
# Before PX4 1.14. Its range is often in a topic of its own.
OLD_FLOW = [
    *("pixel_flow_x_integral", "pixel_flow_y_integral", "gyro_x_rate_integral", "gyro_y_rate_integral"),
    *("integration_timespan", "ground_distance_m", "quality"),
]
FIELDS = {
    "sensor_combined": ["timestamp", *GYRO, *FORCE, *IMU_STATUS],
    "vehicle_attitude": ["timestamp", *QUATERNION, *RESET, "quat_reset_counter"],
    "vehicle_gps_position": ["timestamp", *_GPS],
    "sensor_gps": ["timestamp", *_GPS],
    "vehicle_air_data": ["timestamp", "baro_alt_meter"],
    "vehicle_optical_flow": ["timestamp", *FLOW],
    "optical_flow": ["timestamp", *OLD_FLOW],
    "distance_sensor": ["timestamp", "current_distance", "orientation"],
    "vehicle_land_detected": ["timestamp", "landed"],
    "vehicle_status": ["timestamp", "arming_state"],
}
