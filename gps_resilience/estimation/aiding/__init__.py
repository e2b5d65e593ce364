"""The aiding sensors (flow, camera, odometry, position): their measurements, and their health."""
