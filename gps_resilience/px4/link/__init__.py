"""What goes over MAVLink: the plan, parameters, and words for the pilot."""
