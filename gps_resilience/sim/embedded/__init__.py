"""Our model of PX4."""
