# Random mixes of honest faults, attacks, sensors, wind and timing.
goal: [250, 0]
random: {situation: mix, max_wind: 6}
