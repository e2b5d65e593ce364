"""Fits a vehicle's parameters to its logs."""
