"""Navigation on a map of the site. It needs the `map` extra."""
