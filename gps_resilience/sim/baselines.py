"""What the product is compared with, on the same vehicles, sensors and attacks."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gps_resilience.control.modes import ModeLogic
from gps_resilience.estimation.interface import make_estimator
from gps_resilience.geometry.planar import unit
from gps_resilience.parameters import Parameters
from gps_resilience.records import Command, Estimate, Zone
from gps_resilience.sim.flight_logic import FlightLogic
from gps_resilience.sim.physics.propagation import IDEAL_NOISE_DB, IDEAL_SHADOW, QUIET_DB
from gps_resilience.sim.physics.world import World

SIDESTEP_M = 20.0
PRODUCT, STOCK = "product", "stock"  # the second is the simulated PX4, unguarded
Strategy = tuple[FlightLogic, ModeLogic]


def paper_parameters(field: Parameters) -> Parameters:
    """The paper's parts with its printed covariances, given the field vehicle's limits and the true signal floor."""
    genuine = 10 ** (QUIET_DB / 10)
    edge_noise = 2 * genuine * (10 ** (np.hypot(IDEAL_NOISE_DB, IDEAL_SHADOW[0]) / 10) - 1)
    constants = {
        "paper_process_covariance": [0.1],
        "paper_gps_covariance": [1.0],
        "paper_imu_covariance": [0.01],
        "paper_genuine_power": 2 * genuine,  # the sensor adds the two powers, so this is what it reads at the edge
        "paper_signal_variance": edge_noise**2,
    }
    return field.model_copy(update={"profile": "paper", "adapt_speed": False, **constants})


class _NoPlanner:
    """Leaves the mode logic to its fallback, which is to turn back."""

    def plan(self, estimate: Estimate, zones: tuple[Zone, ...], goal_m: complex) -> None:
        return None


class _Zones:
    """A tracker that takes its discs from elsewhere, and ignores the signal."""

    def __init__(self, discs: Callable[[Estimate], list[tuple[complex, float, complex]]]) -> None:
        self._discs = discs

    def update(self, estimate: Estimate, signals: object = (), height_m: float | None = None) -> tuple[Zone, ...]:
        return tuple(
            Zone(estimate.time_s, -1.0, np.array([at_m]), np.array([range_m]), np.array([speed_mps]))
            for at_m, range_m, speed_mps in self._discs(estimate)
        )


class _IgnoresAlarms(ModeLogic):
    def step(self, estimate: Estimate, climbing: bool = False, clearance_m: float = 0.0) -> Command:
        return super().step(replace(estimate, alarm=None), climbing, clearance_m)


def _simple(parameters: Parameters, zones: _Zones, modes: type[ModeLogic] = ModeLogic) -> Strategy:
    steady = parameters.model_copy(update={"adapt_speed": False})
    return FlightLogic(make_estimator(steady), zones, _NoPlanner()), modes(steady)


def _straight(parameters: Parameters, world: World) -> Strategy:
    """Dead-reckons while attacked, and flies on."""
    return _simple(parameters, _Zones(lambda estimate: []), _IgnoresAlarms)


def _turn_back(parameters: Parameters, world: World) -> Strategy:
    """Turns back, then keeps out of a fixed disc beyond each place where GPS failed."""
    discs = {}

    def remember(estimate: Estimate) -> list[tuple[complex, float, complex]]:
        if alarm := estimate.alarm:
            discs[alarm.raised_s] = (
                alarm.entry.position_m + SIDESTEP_M * unit(alarm.entry.velocity_mps),
                SIDESTEP_M,
                0j,
            )
        return list(discs.values())

    return _simple(parameters, _Zones(remember))


def _oracle(parameters: Parameters, world: World) -> Strategy:
    """Knows every zone from the start, and flies round them at full speed."""
    known = world.transmitters.all
    zones = _Zones(lambda _: [(one.position_m, one.spoofer.range, complex(*one.spoofer.velocity)) for one in known])
    return _simple(parameters, zones)


def _whole(parameters: Parameters) -> Strategy:
    return FlightLogic.build(parameters), ModeLogic(parameters)


def watching_only(parameters: Parameters) -> FlightLogic:
    return _simple(parameters, _Zones(lambda estimate: []))[0]


STRATEGIES: dict[str, Callable[[Parameters, World], Strategy]] = {
    PRODUCT: lambda parameters, _: _whole(parameters),
    "paper": lambda parameters, _: _whole(paper_parameters(parameters)),
    "straight": _straight,
    "turn-back": _turn_back,
    "oracle": _oracle,
}
BASELINES = (*(name for name in STRATEGIES if name != PRODUCT), STOCK)
