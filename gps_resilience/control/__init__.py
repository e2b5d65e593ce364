"""What acceleration to ask for."""
