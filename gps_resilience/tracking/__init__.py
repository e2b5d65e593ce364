"""Where the spoofers are and how far they reach."""
