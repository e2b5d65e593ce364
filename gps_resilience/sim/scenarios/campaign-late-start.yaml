# The spoofer switches on when the vehicle is at half its range.
goal: [300, 300]
random: {late_start: true}
