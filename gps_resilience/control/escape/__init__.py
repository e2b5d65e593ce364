"""The escape MPC: its optimal control problem, its solver, and the candidate escape routes."""
