"""Sensors that owe nothing to GPS: what they measure, and which of them are believed."""
