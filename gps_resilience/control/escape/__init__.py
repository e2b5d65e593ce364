"""The escape MPC: its program, its solver, and the ways out that it is given."""
