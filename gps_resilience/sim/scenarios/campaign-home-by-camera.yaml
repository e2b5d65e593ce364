# A jam or broadcast for good, 500 to 1,500 m from home at 40 to 100 m, on a vehicle that then flies home by its camera.
goal: [1700, 0]
signal_strength: false
camera: true
random: {situation: far-from-home, max_wind: 6}
parameters: {blind_actions: [hold, home, land], cut_gps_fusion: true}
