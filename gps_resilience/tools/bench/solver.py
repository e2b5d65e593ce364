"""Times the escape step against Ipopt, and the simulator against the clock."""

import gc
import json
import os
import platform
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

import gps_resilience
from gps_resilience.control.escape import program
from gps_resilience.control.escape.mpc import Problem, parameters_of
from gps_resilience.control.escape.paper_planner import PaperPlanner
from gps_resilience.control.escape.tube import tube_size_m
from gps_resilience.control.escape.ways import POTENTIAL_REACH, RESERVE_S, TAIL_S, Planner, deadline_sigma_m
from gps_resilience.errors import UserError
from gps_resilience.parameters import Parameters
from gps_resilience.records import STEP_S, Alarm, Crossing, Estimate, Plan, Reason, Zone
from gps_resilience.sim.flight import Flight
from gps_resilience.sim.flight_logic import FlightLogic
from gps_resilience.sim.scenario import load_scenario
from gps_resilience.storage.user_files import cache_folder
from gps_resilience.tracking.paper_tracker import PUBLISH_PERIOD_S

CASADI = "casadi==3.7.2"
ESCAPE_TIME_S, STAGES = 12.5, 165
PARTS = 5  # of the escape, over which the ratio's spread is given
HEADING = (1 + 1j) / abs(1 + 1j)
GOAL_M, CENTRE_M = 300 + 300j, 100 + 100j
SETTINGS = Parameters(profile="paper", escape_program="potential")
Controller = Callable[[float, complex, complex], tuple[complex, float]]
"""Time, position and velocity in; acceleration and the milliseconds that it took out."""


def measure() -> dict[str, Any]:
    gc.freeze()  # as the nodes do
    zone = _zone(30.0)
    with _on_one_core(), _start_ipopt() as worker:
        # Step by step in turn, so that a change in the machine's speed falls on both.
        loops = (
            _closed_loop(each, zone, ESCAPE_TIME_S) for each in (_acados(zone, ESCAPE_TIME_S), _ipopt(worker, zone))
        )
        (ours_ms, ipopt_ms), costs = np.array(list(zip(*loops))).transpose(2, 1, 0)
    parts = zip(np.array_split(ipopt_ms, PARTS), np.array_split(ours_ms, PARTS))
    speedups = [np.median(theirs_ms) / np.median(own_ms) for theirs_ms, own_ms in parts]
    wide = _zone(300.0)
    long_ms = [step_ms for step_ms, _ in _closed_loop(_acados(wide, 10 * ESCAPE_TIME_S), wide, 10 * ESCAPE_TIME_S)]
    field_ms, realtime_factor = _field_flights()
    return {
        "machine": f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}",
        "mpc_ms": round(statistics.median(ours_ms), 3),
        "ipopt_ms": round(statistics.median(ipopt_ms), 3),
        "speedup": round(statistics.median(ipopt_ms) / statistics.median(ours_ms), 1),
        "speedup_of_means": round(float(ipopt_ms.mean() / ours_ms.mean()), 1),
        "speedup_spread": [round(float(min(speedups)), 1), round(float(max(speedups)), 1)],
        "cost_ratio": round(float(costs[0].sum() / costs[1].sum()), 4),
        "field_mpc_ms": round(statistics.median(field_ms), 3),
        "mpc_10x_horizon_ms": round(statistics.median(long_ms), 3),
        "mpc_worst_ms": round(max(*ours_ms, *long_ms, *field_ms), 3),
        "sim_realtime_factor": round(realtime_factor, 1),
    }


@contextmanager
def _on_one_core() -> Iterator[None]:
    """Cores differ in speed, and one that has been idle is slow to wake."""
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})
    try:
        yield
    finally:
        os.sched_setaffinity(0, cores)


def _zone(range_m: float) -> Zone:
    return Zone(0.0, 0.0, np.full(256, CENTRE_M), np.full(256, range_m), np.zeros(256, complex))


def _radius_m(zone: Zone) -> float:
    tube_m = tube_size_m(zone, HEADING, deadline_sigma_m(SETTINGS), SETTINGS.escape_probability)
    return POTENTIAL_REACH * (float(zone.ranges_m[0]) + tube_m)


def _closed_loop(controller: Controller, zone: Zone, escape_time_s: float) -> Iterator[tuple[float, float]]:
    """The paper's vehicle from its entry, without noise. Each step gives its milliseconds, and the paper's cost."""
    position_m, velocity_mps = CENTRE_M - float(zone.ranges_m[0]) * HEADING, SETTINGS.escape_speed_mps * HEADING
    radius_m = _radius_m(zone)
    for step in range(round((escape_time_s + TAIL_S) / STEP_S)):
        acceleration_mps2, elapsed_ms = controller(step * STEP_S, position_m, velocity_mps)
        position_m, velocity_mps = position_m + velocity_mps * STEP_S, velocity_mps + acceleration_mps2 * STEP_S
        cost = (
            program.POSITION_WEIGHT * abs(position_m - GOAL_M) ** 2 + program.VELOCITY_WEIGHT * abs(velocity_mps) ** 2
        )
        cost += program.INPUT_WEIGHT * abs(acceleration_mps2) ** 2
        if (step + 1) * STEP_S >= escape_time_s - RESERVE_S:
            cost += SETTINGS.potential_weight / 2 * max(1 / abs(position_m - CENTRE_M) - 1 / radius_m, 0.0) ** 2
        yield elapsed_ms, cost


def _acados(zone: Zone, escape_time_s: float) -> Controller:
    planner = PaperPlanner(SETTINGS)
    entry = Crossing(0.0, 0j, HEADING, 0.0)
    # With an exit set, the planner does not push on past the deadline, and so poses Ipopt's problem.
    alarm = Alarm(Reason.SPOOFING, 0.0, entry, escape_time_s, exit=entry)

    def control(time_s: float, position_m: complex, velocity_mps: complex) -> tuple[complex, float]:
        nonlocal zone
        if round(time_s / STEP_S) % round(PUBLISH_PERIOD_S / STEP_S) == 0:
            zone = replace(zone, time_s=time_s)  # as often as the tracker has news
        estimate = Estimate(time_s, position_m, velocity_mps, 0j, 0.0, escape_time_s, alarm)
        started_s = time.perf_counter()
        plan = planner.plan(estimate, (zone,), GOAL_M)
        elapsed_s = time.perf_counter() - started_s
        return complex(plan.accelerations_mps2[0]) if plan else 0j, 1e3 * elapsed_s

    return control


def _ipopt(worker: "subprocess.Popen[str]", zone: Zone) -> Controller:
    times_s = STEP_S * np.arange(STAGES + 1)
    limits = (SETTINGS.escape_speed_mps, SETTINGS.max_acceleration_mps2)
    problem = Problem(0j, 0j, GOAL_M, CENTRE_M, _radius_m(zone), 0.0, times_s[-1], *limits, SETTINGS.potential_weight)

    def control(time_s: float, position_m: complex, velocity_mps: complex) -> tuple[complex, float]:
        now = problem._replace(position_m=position_m, deadline_s=ESCAPE_TIME_S - RESERVE_S - time_s)
        start = [0, 0, velocity_mps.real, velocity_mps.imag]
        request = {"start": start, "parameters": parameters_of(now, times_s.tolist())}
        if time_s == 0:
            aside_mps = velocity_mps * np.exp(0.7j)  # straight on is a saddle
            states = np.column_stack([aside_mps * times_s, np.full(STAGES + 1, aside_mps)]).view(float)
            request["guess"] = [0.0] * (2 * STAGES) + states.ravel().tolist()
        assert worker.stdin and worker.stdout
        print(json.dumps(request), file=worker.stdin, flush=True)
        answer = json.loads(worker.stdout.readline() or '{"ok": false}')
        if not answer["ok"]:
            raise UserError(f"Ipopt failed {time_s:.1f} s into the benchmark's escape")
        return complex(*answer["input"]) * problem.max_acceleration_mps2, answer["ms"]

    return control


def _start_ipopt() -> "subprocess.Popen[str]":
    folder = cache_folder() / f"ipopt-{CASADI.partition('==')[2]}-{platform.python_version()}"
    python, clean = (
        str(folder / "bin/python"),
        {k: v for k, v in os.environ.items() if k not in ("PYTHONPATH", "LD_LIBRARY_PATH")},
    )
    if not (folder / "ready").exists():
        print(f"installing {CASADI}, for Ipopt, into {folder} (once)", file=sys.stderr)
        for command in ([sys.executable, "-m", "venv", str(folder)], [python, "-m", "pip", "install", "-q", CASADI]):
            if subprocess.run(command, env=clean, stdin=subprocess.DEVNULL, stdout=sys.stderr).returncode:
                raise UserError(f"could not install {CASADI} into {folder}")
        (folder / "ready").touch()
    # Only our package is shown to it: the folder above may be a site-packages that holds the slim CasADi.
    link = folder / "path" / "gps_resilience"
    link.parent.mkdir(exist_ok=True)
    link.unlink(missing_ok=True)
    link.symlink_to(Path(gps_resilience.__file__).parent)
    command = [python, "-m", "gps_resilience.tools.bench.ipopt", str(STAGES)]
    return subprocess.Popen(
        command, cwd=link.parent, env=clean, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    )


class _Timed:
    def __init__(self, planner: Planner, times_ms: list[float]) -> None:
        self._planner, self._times_ms = planner, times_ms

    def plan(self, estimate: Estimate, zones: tuple[Zone, ...], goal_m: complex) -> Plan | None:
        started_s = time.perf_counter()
        if plan := self._planner.plan(estimate, zones, goal_m):
            self._times_ms.append(1e3 * (time.perf_counter() - started_s))
        return plan


def _field_flights() -> tuple[list[float], float]:
    scenario, times_ms, flown_s, started_s = load_scenario("field"), list[float](), 0.0, time.perf_counter()
    for seed in range(5):
        logic = FlightLogic.build(scenario.flight_parameters())
        logic.planner = _Timed(logic.planner, times_ms)
        flown_s += Flight(scenario, seed, logic).fly().world.time_s
    return times_ms, flown_s / (time.perf_counter() - started_s)
