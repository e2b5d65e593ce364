"""PX4's sensor reports, as our records."""
