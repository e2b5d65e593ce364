"""The navigation filter. It fuses what it is given; integrity/ decides what that is."""
