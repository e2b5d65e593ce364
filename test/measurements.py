"""Simulated sensor data for the estimator's tests, with no controller in the loop."""

import cmath
from dataclasses import replace
from functools import cache

from gps_resilience.estimation.field_estimator import FieldEstimator
from gps_resilience.parameters import Parameters
from gps_resilience.px4.sensors.imu import ImuIntegrator
from gps_resilience.records import GpsFix
from gps_resilience.sim.physics.vehicles import RawImu
from gps_resilience.sim.physics.world import World
from gps_resilience.sim.scenario import Scenario
from gps_resilience.tools.analysis.replay import replay


@cache
def flight(seconds=70, seed=0, gps_period_s=0.2, keep_imu=lambda time_s: True, turn_radps=0.5, **scenario):
    """The measurements of a slow circle, and the true position at each step."""
    world = World(Scenario(goal=(0, 0), **{"signal_strength": False, **scenario}), seed, 100)
    world.vehicle.gps_period_s = gps_period_s
    integrator, events, truth = ImuIntegrator(), [], {}
    while world.time_s < seconds:
        for sample in world.advance(cmath.rect(1.0, world.time_s * turn_radps)):
            if not isinstance(sample, RawImu):
                events.append(sample)
            elif keep_imu(sample.time_s):
                integrator.add_attitude(sample.time_s, sample.attitude)
                events += integrator.add_sample(sample.time_s, sample.gyro_radps, sample.force_mps2)
        truth[round(world.time_s, 1)] = world.vehicle.position_m
    return events, truth


def run(events):
    return replay(events, FieldEstimator(Parameters()))


def changed(events, start_s, end_s, change, kind=GpsFix):
    return [replace(e, **change(e)) if isinstance(e, kind) and start_s <= e.time_s < end_s else e for e in events]


def error_m(estimate, truth):
    return abs(estimate.position_m - truth[round(estimate.time_s, 1)])


def with_discs(scenario):
    """For what is promised of the paper's zones, whose edge is sharp."""
    return scenario.model_copy(update={"radio": "ideal"})
