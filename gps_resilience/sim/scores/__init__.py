"""Flights set against the truth."""
