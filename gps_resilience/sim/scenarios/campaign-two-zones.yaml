goal: [300, 300]
random: {zones: 2}
