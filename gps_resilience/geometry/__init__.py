"""Horizontal vectors, rotations, and the coverage of survey lines."""
