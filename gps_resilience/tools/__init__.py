"""The command line, log readers and reports."""
