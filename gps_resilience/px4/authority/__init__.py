"""Who flies. The supervisor alone decides, by the guard's policy and within PX4's offboard rules."""
