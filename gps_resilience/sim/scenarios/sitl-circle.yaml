# A short mission for PX4 SITL, with a circling spoof.
goal: [140, 0]
wind: [0, 4]
signal_strength: false
spoofers:
  - {position: [60, 5], range: 30, attack: {kind: circle, radius: 15, rate: 0.25}}
