"""The MAVLink link to PX4, and the safety monitor that shares it."""
