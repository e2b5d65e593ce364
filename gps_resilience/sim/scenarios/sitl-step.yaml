# A short mission for PX4 SITL, with a 10 m step.
goal: [0, 110]
spoofers:
  - position: [4, 60]
    range: 20
    attack: {kind: offset, offset: [10, 0]}
