# A starting point. `gps-resilience calibrate` fits latency, noise and drag to your vehicle; docs/parameters.md has them all.
/**:
  ros__parameters:
    tolerance_m: 10.0
    gps_latency_s: 0.11
    imu_noise_scale: 1.0
    cruise_speed_mps: 5.0
    # mavlink_url: udpin:127.0.0.1:14540
    # waypoints_m: [0.0, 100.0, 100.0, 100.0]
