# A zone of any range from 10 m to 3 km, approached from afar with an AGC. Each seed puts the goal beyond it.
goal: [1000, 0]
random: {situation: approach, max_wind: 6}
