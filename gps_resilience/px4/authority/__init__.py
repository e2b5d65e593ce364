"""Who flies: PX4, the pilot or the guard. supervisor.py runs the other modules once a tick."""
