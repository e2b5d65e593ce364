"""Readers of recorded flights."""
