"""Decides whether each GPS fix is true, and works out the error bound. docs/integrity.md explains it."""
