"""The nodes that know the truth, and exist only in simulation."""
