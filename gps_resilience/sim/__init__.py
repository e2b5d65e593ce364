"""Simulated vehicles, sensors and spoofers, and the scoring of a flight against their truth."""
