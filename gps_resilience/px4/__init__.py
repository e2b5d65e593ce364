"""Everything that knows PX4: its frames, topics and offboard rules."""
