# In a hover, a jam and then a place 5 km off, for 40 s.
goal: [0, 0]
stay: 75
wind: [0, 4]
signal_strength: false
spoofers:
  - position: [0, 0]
    range: 2000
    starts_at: 25
    stops_after: 40
    attack: {kind: broadcast, offset: [4000, 3000], jam_first: 5}
