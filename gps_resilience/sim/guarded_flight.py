"""One simulated flight of a plan: the simulated PX4 flies it, and the mode switch's own logic guards it."""

from collections.abc import Callable
from types import SimpleNamespace

from gps_resilience.px4.authority.supervisor import Decision, Supervisor
from gps_resilience.px4.sensors.imu import stance_of
from gps_resilience.px4.status import Failsafes, Status
from gps_resilience.records import BaroSample, FlowSample, GpsFix, Mode
from gps_resilience.sim.embedded.autopilot import Autopilot
from gps_resilience.sim.flight import FlightLogic, Senses
from gps_resilience.sim.physics.vehicles import RawImu
from gps_resilience.sim.physics.world import World
from gps_resilience.sim.scenario import ORIGIN, Scenario
from gps_resilience.sim.scores.scoring import Finish, Sample

ARMING_S = 3.0


def fly_plan(
    scenario: Scenario,
    world: World,
    logic: FlightLogic,
    guarded: bool = True,
    meanwhile: Callable[[Autopilot], object] | None = None,
) -> list[Sample]:
    """Unless `guarded`, the flight logic only watches. `meanwhile` is called at each step."""
    autopilot = Autopilot(world, scenario.flight_plan() if scenario.plan else scenario.goal_as_plan())
    supervisor = Supervisor(scenario.flight_parameters())
    supervisor.protection.takes_position = True
    supervisor.set_origin(ORIGIN)
    logic.modes = supervisor.modes
    senses, finish, samples = Senses(logic), Finish(scenario), list[Sample]()
    time_limit_s = scenario.time_limit_s()
    while world.time_s < time_limit_s:
        if world.time_s > ARMING_S:
            autopilot.start_mission()
        if meanwhile:
            meanwhile(autopilot)
        measurements = world.advance(*autopilot.control())
        for measurement in measurements:
            if isinstance(measurement, GpsFix):
                autopilot.estimate.take_fix(measurement)
            elif isinstance(measurement, FlowSample):
                autopilot.estimate.take_flow()
            elif isinstance(measurement, RawImu):
                autopilot.attitude(measurement)
            elif isinstance(measurement, BaroSample):
                supervisor.altitude.add_baro(measurement.time_s, measurement.height_m)
        if (estimate := senses.take(measurements, stance_of(autopilot.landed, autopilot.armed))) is None:
            continue
        world.show(estimate)
        logic.look_ahead(estimate)
        _report(world.time_s, autopilot, supervisor)
        decision = supervisor.tick(world.time_s, estimate, "") if guarded else Decision(Mode.MONITOR, "stock PX4")
        autopilot.fuses_gps = not supervisor.protection.cut
        for topic, fields in decision.messages:
            _deliver(topic, SimpleNamespace(**fields), autopilot, supervisor)
        samples.append(senses.sample(autopilot.truth(), estimate, decision.mode, decision.cause))
        if finish.is_over(samples[-1]):
            break
    return samples


def _report(time_s: float, autopilot: Autopilot, supervisor: Supervisor) -> None:
    assert supervisor.itinerary
    supervisor.helm.set_status(time_s, Status.of(SimpleNamespace(**autopilot.status())))
    supervisor.failsafes = Failsafes.of(SimpleNamespace(**autopilot.failsafe_flags()))
    supervisor.set_local_position(SimpleNamespace(**autopilot.local_position()))
    supervisor.itinerary.set_plan(autopilot.plan, autopilot.mission.item)
    supervisor.itinerary.set_target(SimpleNamespace(**autopilot.position_setpoint()))


def _deliver(topic: str, message: SimpleNamespace, autopilot: Autopilot, supervisor: Supervisor) -> None:
    if topic == "trajectory_setpoint":
        autopilot.on_setpoint(message)
    elif topic == "offboard_control_mode":
        autopilot.on_heartbeat(SimpleNamespace(position=False, velocity=False, **vars(message)))
    elif topic == "aux_global_position":
        autopilot.estimate.take_position(message)
    elif answer := autopilot.on_command(message):
        supervisor.helm.commands.acknowledge(answer["command"], answer["result"])
