# A survey with its camera running, across a zone that three of its lines cross. PX4 flies it, and the nodes guard it.
plan: camera-survey.plan
wind: [0, 3]
signal_strength: false
spoofers:
  - {position: [80, 20], range: 30, attack: {kind: offset, offset: [0, 15]}}
