# A spoofer that broadcasts a still, far or circling place, for 60 s or for good, with no edge in reach.
goal: [400, 0]
signal_strength: false
random: {situation: broadcast, max_wind: 6}
