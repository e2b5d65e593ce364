# Guarded missions that meet GPS trouble, each with a second thing going wrong.
goal: [250, 0]
random: {situation: mishap, max_wind: 6}
