# The paper's mission with the constants as printed.
profile: paper
goal: [300, 300]
spoofers:
  - position: [100, 100]
    range: 30
    attack: {kind: offset, offset: [10, 10]}
parameters:
  paper_process_covariance: [0.1]
  paper_gps_covariance: [1.0]
  paper_imu_covariance: [0.01]
  paper_signal_variance: 1.0
  paper_assumed_range_m: 30
  escape_program: potential
