"""Where the vehicle is, whether GPS can be trusted, and for how long it can do without."""
