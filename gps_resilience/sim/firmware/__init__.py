"""Flights of real PX4 firmware, in SIH or Gazebo."""
