# A QGroundControl survey at two heights, inside a fence. PX4 flies it, and the nodes guard it.
plan: survey.plan
wind: [2, 1]
signal_strength: false
spoofers:
  - position: [52, 24]
    range: 12
    attack: {kind: offset, offset: [0, 15]}
