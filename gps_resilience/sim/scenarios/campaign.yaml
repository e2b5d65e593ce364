# Every seed draws a bearing, a wind, and a spoofer with its range, its offset from the path and its attack.
goal: [300, 300]
random: {zones: 1}
