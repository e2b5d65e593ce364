"""`map build` and `map test`."""
