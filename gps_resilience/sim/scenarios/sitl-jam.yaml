# A short mission for PX4 SITL, with a jammer.
goal: [0, 110]
wind: [0, 4]
signal_strength: false
spoofers:
  - {position: [4, 60], range: 20, attack: {kind: jam}}
