"""Whether this computer keeps the flight's deadlines, with whatever else is running on it now."""

import time

import numpy as np

from gps_resilience.geometry.planar import Floats
from gps_resilience.px4.watchdog import TIMEOUT_S
from gps_resilience.records import STEP_S
from gps_resilience.sim.campaign import fly_seed
from gps_resilience.sim.scenario import Scenario
from gps_resilience.tools.vehicle.findings import FAIL, OK, WARN, Finding

ESCAPE = {"goal": (0, 90), "spoofers": [{"position": (3, 55), "range": 15}], "radio": "ideal"}
NODES_RATIO = 17  # the nodes' processor time over the simulator's, as `bench --nodes` has it on x86-64
BUSY_CORES = 0.7


def step_times_s() -> Floats:
    """Of all the flight logic, through one simulated escape."""
    clock_s: list[float] = []
    fly_seed(Scenario.model_validate(ESCAPE), 0, each_step=lambda _: clock_s.append(time.perf_counter()))
    return np.diff(clock_s)


def assess_deadlines(times_s: Floats) -> Finding:
    slow_s, worst_s, cores = np.percentile(times_s, 99), times_s.max(), NODES_RATIO * np.median(times_s) / STEP_S
    text = f"99% of the steps take under {1e3 * slow_s:.0f} of their {1e3 * STEP_S:.0f} ms"
    text += f", the worst {1e3 * worst_s:.0f}; the nodes need about {cores:.1f} of a core"
    if slow_s > STEP_S or worst_s > TIMEOUT_S:
        return Finding(FAIL, "deadlines", f"{text}: the guard would let go. Use a faster or less busy computer")
    if slow_s > STEP_S / 2 or cores > BUSY_CORES:
        return Finding(WARN, "deadlines", f"{text}: there is little to spare; see `bench --nodes`")
    return Finding(OK, "deadlines", text)
