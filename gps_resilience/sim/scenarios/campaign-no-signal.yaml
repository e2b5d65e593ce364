goal: [300, 300]
signal_strength: false
random: {zones: 1}
