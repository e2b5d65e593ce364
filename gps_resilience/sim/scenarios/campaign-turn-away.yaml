# As campaign-approach, and the vehicle turns away from rising interference.
goal: [1000, 0]
random: {situation: approach, max_wind: 6}
parameters: {turn_away: true}
