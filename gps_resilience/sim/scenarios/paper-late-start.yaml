# The paper's late start: a 40 m spoofer that switches on with the vehicle close by.
profile: paper
goal: [300, 300]
spoofers:
  - position: [100, 100]
    range: 40
    starts_within: 15
    attack: {kind: offset, offset: [10, 10]}
