"""Replays recorded flights, and locates a transmitter from them."""
