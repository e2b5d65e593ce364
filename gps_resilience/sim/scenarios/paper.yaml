# The paper's mission, with its covariances divided by 125 so that 3 m gives its escape time (docs/paper.md).
profile: paper
goal: [300, 300]
spoofers:
  - position: [100, 100]
    range: 30
    attack: {kind: offset, offset: [10, 10]}
