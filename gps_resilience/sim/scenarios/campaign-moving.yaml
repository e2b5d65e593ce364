goal: [300, 300]
random: {spoofer_speed: 1}
