# A jam that never ends, on a vehicle with a velocity sensor.
goal: [700, 0]
signal_strength: false
velocity_sensor: true
random: {situation: lasting-jam, max_wind: 6}
