"""Vehicles, sensors and transmitters."""
