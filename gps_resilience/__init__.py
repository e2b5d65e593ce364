"""Gets a PX4 multicopter safely past a GPS spoofer."""
