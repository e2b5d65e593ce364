"""One simulated flight: the same objects as the nodes hold, wired together without ROS."""

from dataclasses import dataclass

from gps_resilience.control.escape.planners import make_planner
from gps_resilience.control.escape.ways import Planner
from gps_resilience.control.modes import ModeLogic
from gps_resilience.estimation.interface import Estimator, feed, make_estimator
from gps_resilience.parameters import Parameters
from gps_resilience.px4.authority.altitude import WELL_ALOFT_M, descent_at_mps
from gps_resilience.px4.authority.protection import Protection
from gps_resilience.px4.authority.setpoints import in_autopilots_frame
from gps_resilience.px4.sensors.imu import ImuIntegrator
from gps_resilience.records import BaroSample, Command, Estimate, GpsFix, Mode, SignalSample, Stance
from gps_resilience.sim.physics.vehicles import RawImu
from gps_resilience.sim.physics.world import Sensed, Truth, World
from gps_resilience.sim.scenario import ORIGIN, Scenario
from gps_resilience.sim.scores.scoring import Finish, Sample
from gps_resilience.tracking.interface import Tracker, make_tracker
from gps_resilience.vision.views import Picture

CLIMB_MPS = 2.0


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

    def look_ahead(self, estimate: Estimate) -> None:
        """What the tracker and the escape node do."""
        if (zones := self.tracker.add_estimate(estimate)) is not None:
            self.modes.zones = zones
        self.modes.plan = self.planner.plan(estimate, self.modes.zones, self.modes.goal_m or 0j)

    def decide(self, estimate: Estimate, clearance_m: float = 0.0) -> Command:
        self.look_ahead(estimate)
        command = self.modes.step(estimate, clearance_m=clearance_m)
        self.estimator.add_command(command.acceleration_mps2)
        return command


class Senses:
    """Takes each step's measurements to the flight logic, as the sensor adapter does."""

    def __init__(self, logic: FlightLogic) -> None:
        self._logic, self._integrator = logic, ImuIntegrator()
        self._gps_m: complex | None = None
        self._power: float | None = None

    def take(self, measurements: list[Sensed], stance: Stance = Stance.FLYING) -> Estimate | None:
        integrator, estimator, estimate = self._integrator, self._logic.estimator, None
        integrator.stance, self._power = stance, None
        for measurement in measurements:
            if isinstance(measurement, RawImu):
                integrator.add_attitude(measurement.time_s, measurement.attitude, measurement.resets, measurement.reset)
                for step in integrator.add_sample(measurement.time_s, measurement.gyro_radps, measurement.force_mps2):
                    estimate = estimator.add_imu(step)
                continue
            assert not isinstance(measurement, Picture), "pictures are for the camera node"
            feed(estimator, measurement)
            if isinstance(measurement, GpsFix):
                self._gps_m = measurement.position_m
            elif isinstance(measurement, SignalSample):
                self._logic.tracker.add_signal(measurement)
                self._power = measurement.power
            elif isinstance(measurement, BaroSample):
                self._logic.tracker.add_height(measurement.height_m)
        return estimate

    def sample(self, truth: Truth, estimate: Estimate, mode: Mode, cause: str) -> Sample:
        modes = self._logic.modes
        promised = modes.plan is not None and modes.plan.timely
        return Sample(truth, estimate, modes.zones, mode, cause, self._gps_m, self._power, promised)


def _protect(protection: Protection, estimate: Estimate, world: World) -> None:
    protection.update(world.time_s, estimate, needed=True, engaged=True)
    world.fuses_gps = not protection.cut
    if protection.position(world.time_s, estimate, ORIGIN, None):
        world.aid_autopilot(estimate.velocity_mps - world.vehicle.velocity_mps)


def fly(scenario: Scenario, world: World, logic: FlightLogic) -> list[Sample]:
    logic.modes.set_waypoints([complex(*scenario.goal)])
    time_limit_s, parameters = scenario.time_limit_s(), scenario.flight_parameters()
    protection, descent_mps = Protection(parameters), parameters.descent_speed_mps
    protection.takes_position = True
    senses, finish, samples = Senses(logic), Finish(scenario), list[Sample]()
    thrust_mps2, climb_mps, cruise_m = 0j, 0.0, world.height_m
    while world.time_s < time_limit_s:
        if estimate := senses.take(world.advance(thrust_mps2, climb_mps)):
            world.show(estimate)
            if parameters.protects_ekf2:
                _protect(protection, estimate, world)
            logic.modes.battery = world.battery
            command = logic.decide(estimate, max(world.height_m - WELL_ALOFT_M, 0.0))
            thrust_mps2 = in_autopilots_frame(command.thrust_mps2, estimate.to_autopilot)
            climb_mps = min(cruise_m - world.height_m, CLIMB_MPS)
            if command.mode is Mode.DESCEND:
                climb_mps = -descent_at_mps(world.height_m, descent_mps)
            samples.append(senses.sample(world.truth(), estimate, command.mode, command.cause))
            if finish.is_over(samples[-1]):
                break
    return samples
