# The paper's mission with real sensors, wind and drag. The demo flies this.
wind: [2, -1]
goal: [300, 300]
spoofers:
  - position: [100, 100]
    range: 30
    attack: {kind: offset, offset: [10, 10]}
