"""The camera node's time and memory over an hour of new ground, at 5 pictures a second. It leaves DDS's time out."""

import os
import time
from pathlib import Path

import rclpy

from gps_resilience.nodes.flight.camera import CameraNode
from gps_resilience.nodes.network import private_network, without_shared_memory
from gps_resilience.records import Estimate
from gps_resilience.sim.physics.ground import LENS, Ground
from gps_resilience.spatial import NO_TURN
from gps_resilience.vision.views import Picture

HEIGHT_M, SPEED_MPS, RATE_HZ, QUARTER_S = 50.0, 5.0, 5, 900


def main() -> None:
    os.environ.update({**without_shared_memory(), **private_network()})
    rclpy.init()
    camera, ground = (node := CameraNode())._camera, Ground(0)
    for quarter in range(4):
        used_s, measured = 0.0, 0
        for tick in range(quarter * QUARTER_S * RATE_HZ, (quarter + 1) * QUARTER_S * RATE_HZ):
            time_s = tick / RATE_HZ
            grey, started_s = (
                ground.picture(place_m := complex(SPEED_MPS * time_s), HEIGHT_M, NO_TURN),
                time.process_time(),
            )
            for ahead_s in (-0.05, 0.0, 0.05, 0.1):
                camera.mounting.add_attitude(time_s + ahead_s, NO_TURN)
            camera.add_estimate(Estimate(time_s, place_m, complex(SPEED_MPS), 0j, 2.0, 9.0))
            camera.add_height(HEIGHT_M)
            measured += bool(list(camera.see(Picture(time_s, grey, LENS))))
            used_s += time.process_time() - started_s
        resident_mb = int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 1e6
        figures = f"{used_s / QUARTER_S:.1%} of a core, {resident_mb:.0f} MB, {len(camera.memory.places)} places"
        print(f"quarter {quarter + 1}: {figures}; {measured} pictures gave a measurement", flush=True)
    node.destroy_node()


if __name__ == "__main__":
    main()
