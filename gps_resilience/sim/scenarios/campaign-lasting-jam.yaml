# A jam that never ends, from 200 to 500 m out.
goal: [700, 0]
signal_strength: false
random: {situation: lasting-jam, max_wind: 6}
