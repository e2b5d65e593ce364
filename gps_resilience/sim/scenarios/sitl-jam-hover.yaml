# A minute without a fix, in a hover.
goal: [0, 0]
stay: 85
wind: [0, 4]
signal_strength: false
spoofers:
  - {position: [0, 0], range: 2000, starts_at: 25, stops_after: 60, attack: {kind: jam}}
