"""The five nodes that fly on a vehicle. They import nothing of the simulators."""
