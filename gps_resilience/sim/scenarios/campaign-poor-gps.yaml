# An honest receiver that reports 4 to 9 m, and strays by about twice that.
goal: [300, 0]
signal_strength: false
random: {situation: poor-gps, max_wind: 6}
