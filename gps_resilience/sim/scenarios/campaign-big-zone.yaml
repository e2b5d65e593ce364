# A zone of range 100 m to 1 km, met at its edge. Each seed puts the goal beyond it.
goal: [1000, 0]
signal_strength: false
random: {situation: big-zone, max_wind: 6}
