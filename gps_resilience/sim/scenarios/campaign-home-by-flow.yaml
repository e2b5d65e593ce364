# A jam or broadcast for good, 500 to 1,500 m from home at 20 m, on a vehicle that then flies home by its flow sensor.
goal: [1700, 0]
signal_strength: false
flow: true
random: {situation: far-from-home, max_wind: 6}
parameters: {blind_actions: [hold, home, land], cut_gps_fusion: true, takeoff_height_m: 20}
