"""Starts the nodes as processes, and listens to them from outside."""
