# An outage of 1 to 8 s, or a glitch of 1 s, that has nothing to do with the place.
goal: [300, 0]
signal_strength: false
random: {situation: outage, max_wind: 6}
