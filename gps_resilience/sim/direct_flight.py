"""A flight with no autopilot, in which the controller drives the vehicle: the paper's, and the baselines'."""

from gps_resilience.control.modes import ModeLogic
from gps_resilience.px4.authority.altitude import WELL_ALOFT_M, descent_at_mps
from gps_resilience.px4.authority.setpoints import in_autopilots_frame
from gps_resilience.records import Battery, Mode, NetAcceleration
from gps_resilience.sim.flight_logic import FlightLogic
from gps_resilience.sim.physics.world import World
from gps_resilience.sim.scenario import Scenario
from gps_resilience.sim.scores.scoring import Finish, Sample

CLIMB_MPS = 2.0


def fly_directly(scenario: Scenario, world: World, logic: FlightLogic, modes: ModeLogic) -> list[Sample]:
    modes.set_waypoints([complex(*scenario.goal)])
    time_limit_s, descent_mps = scenario.time_limit_s(), scenario.flight_parameters().descent_speed_mps
    finish, samples = Finish(scenario), list[Sample]()
    thrust_mps2, climb_mps, cruise_m = 0j, 0.0, world.height_m
    while world.time_s < time_limit_s:
        if estimate := logic.sense(world.advance(thrust_mps2, climb_mps)):
            world.show(estimate)
            modes.battery = Battery(min(world.battery_warning, Battery.CRITICAL))
            if not samples:
                modes.mission.trail.start_at(estimate.position_m)
            logic.look_ahead(estimate, modes)
            command = modes.step(estimate, clearance_m=max(world.height_m - WELL_ALOFT_M, 0.0))
            logic.estimator.add(NetAcceleration(command.acceleration_mps2))
            thrust_mps2 = in_autopilots_frame(command.thrust_mps2, estimate.to_autopilot)
            climb_mps = min(cruise_m - world.height_m, CLIMB_MPS)
            if command.mode is Mode.DESCEND:
                climb_mps = -descent_at_mps(world.height_m, descent_mps)
            samples.append(logic.sample(world.truth(), estimate, command.mode, command.cause))
            if finish.is_over(samples[-1]):
                break
    return samples
