# No spoofer, and a little over half an hour of flight for each seed: for counting false alarms.
goal: [9500, 0]
random: {zones: 0}
