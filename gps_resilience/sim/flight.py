"""One simulated flight: the same objects as the nodes hold, wired together without ROS."""

from dataclasses import dataclass

from gps_resilience.control.escape import Planner
from gps_resilience.control.modes import ModeLogic
from gps_resilience.control.planners import make_planner
from gps_resilience.estimation.interface import Estimator, feed, make_estimator
from gps_resilience.parameters import Parameters
from gps_resilience.px4.imu import ImuIntegrator
from gps_resilience.records import Command, Estimate, GpsFix, SignalSample
from gps_resilience.sim.scenario import Scenario
from gps_resilience.sim.scoring import Finish, Sample
from gps_resilience.sim.vehicles import RawImu
from gps_resilience.sim.world import World
from gps_resilience.tracking.interface import Tracker, make_tracker


@dataclass
class FlightLogic:
    estimator: Estimator
    tracker: Tracker
    planner: Planner
    modes: ModeLogic

    @classmethod
    def build(cls, parameters: Parameters) -> "FlightLogic":
        return cls(
            make_estimator(parameters), make_tracker(parameters), make_planner(parameters), ModeLogic(parameters)
        )

    def decide(self, estimate: Estimate) -> Command:
        if (zones := self.tracker.add_estimate(estimate)) is not None:
            self.modes.zones = zones
        self.modes.plan = self.planner.plan(estimate, self.modes.zones, self.modes.goal_m or 0j)
        command = self.modes.step(estimate)
        self.estimator.add_command(command.acceleration_mps2)
        return command


def fly(scenario: Scenario, world: World, logic: FlightLogic) -> list[Sample]:
    goal_m = complex(*scenario.goal)
    logic.modes.set_waypoints([goal_m])
    time_limit_s = scenario.time_limit_s()
    integrator, finish = ImuIntegrator(), Finish(goal_m, time_limit_s)
    samples: list[Sample] = []
    thrust_mps2, gps_m = 0j, None
    while world.time_s < time_limit_s:
        estimate = power = None
        for measurement in world.advance(thrust_mps2):
            if isinstance(measurement, RawImu):
                integrator.add_attitude(measurement.time_s, measurement.attitude)
                for step in integrator.add_sample(measurement.time_s, measurement.gyro_radps, measurement.force_mps2):
                    estimate = logic.estimator.add_imu(step)
                continue
            feed(logic.estimator, measurement)
            if isinstance(measurement, GpsFix):
                gps_m = measurement.position_m
            elif isinstance(measurement, SignalSample):
                logic.tracker.add_signal(measurement)
                power = measurement.power
        if estimate:
            command = logic.decide(estimate)
            thrust_mps2 = command.thrust_mps2
            promised = logic.modes.plan is not None and logic.modes.plan.timely
            samples.append(
                Sample(world.truth(), estimate, logic.modes.zones, command.mode, command.cause, gps_m, power, promised)
            )
            if finish.is_over(samples[-1]):
                break
    return samples
