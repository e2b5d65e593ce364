# Our declaration of the PX4 1.16 wire layout, for the messages that this package uses.
# It serves only where the user has no px4_msgs: set-up generates bindings from it, and old bags are read with it.
SensorGps: >-
  uint64 timestamp; uint64 timestamp_sample; uint32 device_id; float64 latitude_deg; float64 longitude_deg;
  float64 altitude_msl_m; float64 altitude_ellipsoid_m; float32 s_variance_m_s; float32 c_variance_rad;
  uint8 fix_type; float32 eph; float32 epv; float32 hdop; float32 vdop; int32 noise_per_ms;
  uint16 automatic_gain_control; uint8 jamming_state; int32 jamming_indicator; uint8 spoofing_state; float32 vel_m_s;
  float32 vel_n_m_s; float32 vel_e_m_s; float32 vel_d_m_s; float32 cog_rad; bool vel_ned_valid;
  int32 timestamp_time_relative; uint64 time_utc_usec; uint8 satellites_used; float32 heading; float32 heading_offset;
  float32 heading_accuracy; float32 rtcm_injection_rate; uint8 selected_rtcm_instance; bool rtcm_crc_failed;
  uint8 rtcm_msg_used
SensorCombined: >-
  uint64 timestamp; float32[3] gyro_rad; uint32 gyro_integral_dt; int32 accelerometer_timestamp_relative;
  float32[3] accelerometer_m_s2; uint32 accelerometer_integral_dt; uint8 accelerometer_clipping; uint8 gyro_clipping;
  uint8 accel_calibration_count; uint8 gyro_calibration_count
VehicleAttitude: >-
  uint32 MESSAGE_VERSION=0; uint64 timestamp; uint64 timestamp_sample; float32[4] q; float32[4] delta_q_reset;
  uint8 quat_reset_counter
VehicleLocalPosition: >-
  uint32 MESSAGE_VERSION=0; uint64 timestamp; uint64 timestamp_sample; bool xy_valid; bool z_valid; bool v_xy_valid;
  bool v_z_valid; float32 x; float32 y; float32 z; float32[2] delta_xy; uint8 xy_reset_counter; float32 delta_z;
  uint8 z_reset_counter; float32 vx; float32 vy; float32 vz; float32 z_deriv; float32[2] delta_vxy;
  uint8 vxy_reset_counter; float32 delta_vz; uint8 vz_reset_counter; float32 ax; float32 ay; float32 az;
  float32 heading; float32 heading_var; float32 unaided_heading; float32 delta_heading; uint8 heading_reset_counter;
  bool heading_good_for_control; float32 tilt_var; bool xy_global; bool z_global; uint64 ref_timestamp;
  float64 ref_lat; float64 ref_lon; float32 ref_alt; bool dist_bottom_valid; float32 dist_bottom;
  float32 dist_bottom_var; float32 delta_dist_bottom; uint8 dist_bottom_reset_counter;
  uint8 dist_bottom_sensor_bitfield; float32 eph; float32 epv; float32 evh; float32 evv; bool dead_reckoning;
  float32 vxy_max; float32 vz_max; float32 hagl_min; float32 hagl_max_z; float32 hagl_max_xy
VehicleStatus: >-
  uint32 MESSAGE_VERSION=1; uint64 timestamp; uint64 armed_time; uint64 takeoff_time; uint8 arming_state;
  uint8 latest_arming_reason; uint8 latest_disarming_reason; uint64 nav_state_timestamp;
  uint8 nav_state_user_intention; uint8 nav_state; uint8 executor_in_charge; uint32 valid_nav_states_mask;
  uint32 can_set_nav_states_mask; uint16 failure_detector_status; uint8 hil_state; uint8 vehicle_type; bool failsafe;
  bool failsafe_and_user_took_over; uint8 failsafe_defer_state; bool gcs_connection_lost;
  uint8 gcs_connection_lost_counter; bool high_latency_data_link_lost; bool is_vtol; bool is_vtol_tailsitter;
  bool in_transition_mode; bool in_transition_to_fw; uint8 system_type; uint8 system_id; uint8 component_id;
  bool safety_button_available; bool safety_off; bool power_input_valid; bool usb_connected;
  bool open_drone_id_system_present; bool open_drone_id_system_healthy; bool parachute_system_present;
  bool parachute_system_healthy; bool rc_calibration_in_progress; bool calibration_enabled;
  bool pre_flight_checks_pass
VehicleCommand: >-
  uint32 MESSAGE_VERSION=0; uint64 timestamp; float32 param1; float32 param2; float32 param3; float32 param4;
  float64 param5; float64 param6; float32 param7; uint32 command; uint8 target_system; uint8 target_component;
  uint8 source_system; uint16 source_component; uint8 confirmation; bool from_external
VehicleCommandAck: >-
  uint32 MESSAGE_VERSION=0; uint64 timestamp; uint32 command; uint8 result; uint8 result_param1; int32 result_param2;
  uint8 target_system; uint16 target_component; bool from_external
OffboardControlMode: >-
  uint64 timestamp; bool position; bool velocity; bool acceleration; bool attitude; bool body_rate;
  bool thrust_and_torque; bool direct_actuator
TrajectorySetpoint: >-
  uint32 MESSAGE_VERSION=0; uint64 timestamp; float32[3] position; float32[3] velocity; float32[3] acceleration;
  float32[3] jerk; float32 yaw; float32 yawspeed
VehicleLandDetected: >-
  uint32 MESSAGE_VERSION=0; uint64 timestamp; bool freefall; bool ground_contact; bool maybe_landed; bool landed;
  bool in_ground_effect; bool in_descend; bool has_low_throttle; bool vertical_movement; bool horizontal_movement;
  bool rotational_movement; bool close_to_ground_or_skipped_check; bool at_rest
FailsafeFlags: >-
  uint64 timestamp; uint32 mode_req_angular_velocity; uint32 mode_req_attitude; uint32 mode_req_local_alt;
  uint32 mode_req_local_position; uint32 mode_req_local_position_relaxed; uint32 mode_req_global_position;
  uint32 mode_req_mission; uint32 mode_req_offboard_signal; uint32 mode_req_home_position;
  uint32 mode_req_wind_and_flight_time_compliance; uint32 mode_req_prevent_arming; uint32 mode_req_manual_control;
  uint32 mode_req_other; bool angular_velocity_invalid; bool attitude_invalid; bool local_altitude_invalid;
  bool local_position_invalid; bool local_position_invalid_relaxed; bool local_velocity_invalid;
  bool global_position_invalid; bool auto_mission_missing; bool offboard_control_signal_lost;
  bool home_position_invalid; bool manual_control_signal_lost; bool gcs_connection_lost; uint8 battery_warning;
  bool battery_low_remaining_time; bool battery_unhealthy; bool geofence_breached; bool mission_failure;
  bool vtol_fixed_wing_system_failure; bool wind_limit_exceeded; bool flight_time_limit_exceeded;
  bool local_position_accuracy_low; bool navigator_failure; bool fd_critical_failure; bool fd_esc_arming_failure;
  bool fd_imbalanced_prop; bool fd_motor_failure
PositionSetpoint: >-
  uint64 timestamp; bool valid; uint8 type; float32 vx; float32 vy; float32 vz; float64 lat; float64 lon; float32 alt;
  float32 yaw; float32 loiter_radius; float32 loiter_minor_radius; bool loiter_direction_counter_clockwise;
  float32 loiter_orientation; uint8 loiter_pattern; float32 acceptance_radius; float32 alt_acceptance_radius;
  float32 cruising_speed; bool gliding_enabled; float32 cruising_throttle
PositionSetpointTriplet: >-
  uint64 timestamp; PositionSetpoint previous; PositionSetpoint current; PositionSetpoint next
VehicleGlobalPosition: >-
  uint32 MESSAGE_VERSION=0; uint64 timestamp; uint64 timestamp_sample; float64 lat; float64 lon; float32 alt;
  float32 alt_ellipsoid; bool lat_lon_valid; bool alt_valid; float32 delta_alt; float32 delta_terrain;
  uint8 lat_lon_reset_counter; uint8 alt_reset_counter; uint8 terrain_reset_counter; float32 eph; float32 epv;
  float32 terrain_alt; bool terrain_alt_valid; bool dead_reckoning
