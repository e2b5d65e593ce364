"""Flies stock PX4 SITL into an attack, for comparison, and prints what came of it.

Start `sitl.launch.py simulator:=sih control:=false out:=OUT` first. Usage: python scripts/fly_stock_px4.py OUT
"""

import math
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np
from pyulog import ULog

from gps_resilience.px4.frames import MapOrigin
from gps_resilience.px4.mavlink import connect
from gps_resilience.sim.firmware.sitl import sitl_is_running
from gps_resilience.sim.scenario import load_scenario

TAKE_OFF, REPOSITION, ARM = 22, 192, 400


def wait(link: Any, seconds: float) -> Any:
    end_s = time.monotonic() + seconds
    while time.monotonic() < end_s:
        link.recv_match(blocking=True, timeout=0.1)
    return link.messages["GLOBAL_POSITION_INT"]


def main(out: Path) -> None:
    link = connect("udpin:127.0.0.1:14540", system_id=245)
    if not (link.wait_heartbeat(timeout=30) and sitl_is_running(0)):
        sys.exit("PX4 SITL is not running")
    start = wait(link, 15)
    link.mav.command_long_send(1, 1, TAKE_OFF, 0, *[math.nan] * 6, start.alt / 1000 + 10)
    link.mav.command_long_send(1, 1, ARM, 0, 1, *[0] * 6)
    wait(link, 14)
    goal_deg = MapOrigin(start.lat * 1e-7, start.lon * 1e-7).to_geodetic(complex(*load_scenario("sitl-step").goal))
    place = [round(value * 1e7) for value in goal_deg]
    link.mav.command_int_send(1, 1, 0, REPOSITION, 0, 0, -1, 1, 0, math.nan, *place, start.alt / 1000 + 10)
    wait(link, 45)

    log = ULog(
        str(max(out.glob("px4/log/*/*.ulg"))), ["vehicle_global_position", "vehicle_global_position_groundtruth"]
    )
    believed, true = (log.get_dataset(f"vehicle_global_position{end}").data for end in ("", "_groundtruth"))
    at_fix = [np.interp(believed["timestamp"], true["timestamp"], true[name]) for name in ("lat", "lon")]
    errors_m = [abs(MapOrigin(a, b).to_map(c, d)) for a, b, c, d in zip(*at_fix, believed["lat"], believed["lon"])]
    print(f"EKF2's largest true error: {max(errors_m):.1f} m. Stop the launch for the times in the zone.")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
