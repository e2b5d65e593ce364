"""Gets a PX4 multicopter safely past a GPS spoofer."""

__version__ = "0.1.0"
