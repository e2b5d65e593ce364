"""Each keeps its own window of the fixes, and gives a score and an onset. None changes anything that is shared."""
