"""The commands that prepare a real vehicle: `px4-setup`, `service` and `doctor`."""
