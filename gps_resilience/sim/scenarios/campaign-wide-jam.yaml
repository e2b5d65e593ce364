# A jam or spoof of 30 to 90 s, with no edge in reach.
goal: [400, 0]
signal_strength: false
random: {situation: wide-jam, max_wind: 6}
