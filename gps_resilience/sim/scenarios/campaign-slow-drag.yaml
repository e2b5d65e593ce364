# A drag of 0.1 to 0.3 m/s, too slow to see, in a zone of range 100 to 200 m.
goal: [600, 0]
signal_strength: false
random: {situation: slow-drag, max_wind: 6}
