# A short mission for PX4 SITL, with a carry-off whose velocity matches.
goal: [0, 110]
spoofers:
  - position: [4, 60]
    range: 20
    attack: {kind: drag, velocity: [1, 0]}
