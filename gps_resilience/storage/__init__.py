"""Reading users' files, and keeping small files of state."""
