# A survey with no GPS at all: a jammer covers the site from before take-off. It starts from a surveyed pad, on a map.
route: {waypoints: [[30, 0], [130, 0], [130, 50], [30, 50]], speed: 8}
camera: true
map: true
pad: true
wind: [2, 2]
signal_strength: false
spoofers: [{position: [0, 0], range: 3000, holds_to: 3000, attack: {kind: jam}}]
parameters: {takeoff_height_m: 40}
px4: {RTL_RETURN_ALT: 40}
