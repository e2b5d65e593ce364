# A lasting honest step of 1.5 to 5 m, of which the old or the new fixes are the right ones.
goal: [300, 0]
signal_strength: false
random: {situation: small-step, max_wind: 6}
