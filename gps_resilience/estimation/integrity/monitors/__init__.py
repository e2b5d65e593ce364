"""Each monitor keeps its own window of fixes, and gives a score and an onset. None changes any shared state."""
