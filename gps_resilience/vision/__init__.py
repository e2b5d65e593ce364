"""A downward camera as a sensor of motion and of place. Only this folder and the simulated ground need OpenCV."""
