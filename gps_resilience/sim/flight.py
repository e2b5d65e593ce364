"""One simulated `field` flight: the simulated PX4, and the same objects as the nodes hold, without ROS."""

from collections.abc import Callable
from types import SimpleNamespace

from gps_resilience.px4.authority.supervisor import Decision
from gps_resilience.px4.sensors.imu import landed_state_of
from gps_resilience.px4.sensors.pad import Pad
from gps_resilience.px4.status import ARMED, OFFBOARD
from gps_resilience.records import Estimate, GimbalSample, LandedState, Measurement, Mode
from gps_resilience.sim.companion import Companion
from gps_resilience.sim.embedded.autopilot import Autopilot
from gps_resilience.sim.embedded.vehicle import Report, SimulatedVehicle
from gps_resilience.sim.flight_logic import FlightLogic
from gps_resilience.sim.physics.world import Sensed, World
from gps_resilience.sim.scenario import Scenario
from gps_resilience.sim.scores.scoring import TOUCHDOWN_M, Finish, Sample

ARMING_S, ARMING_ON_PAD_S, DISARMING_S = 3.0, 15.0, 60.0
UNGUARDED = Decision(Mode.MONITOR, "stock PX4")
NOT_RUNNING = Decision(Mode.RELEASED, "the mode switch is not running")


class Flight:
    """PX4 flies a mission from the ground. With only a goal, a pilot has taken off, and selects offboard mode."""

    def __init__(self, scenario: Scenario, seed: int, logic: FlightLogic, guarded: bool = True) -> None:
        """Unless `guarded`, the nodes only monitor, and a goal is flown as a mission."""
        self._scenario, self._logic, self._guarded = scenario, logic, guarded
        self._is_offboard = guarded and not scenario.has_mission
        self.world = world = World(scenario, seed)
        plan = scenario.flight_plan() if guarded or scenario.has_mission else scenario.goal_as_plan()
        self.autopilot = Autopilot(world, plan, scenario.px4, in_the_air=self._is_offboard)
        self.vehicle = SimulatedVehicle(scenario, world, seed, self.autopilot)
        monitoring = {} if guarded else {"control": False, "guard": False}
        self.companion = Companion(scenario.flight_parameters().model_copy(update=monitoring), self.vehicle)
        self.pad = Pad(scenario.flight_parameters(), is_confirmed=guarded)
        self.samples: list[Sample] = []  # up to the touchdown
        self.heard: list[tuple[float, str]] = []  # at the ground station
        self.disarmed_after_s: float | None = None
        self.height_after_touchdown_m = 0.0
        self._landed, self._armed = False, True  # as the nodes have heard
        self._estimate: Estimate | None = None
        self._from_mavlink: list[Sensed | Measurement] = []

    def fly(self, meanwhile: Callable[["Flight"], object] = lambda _: None) -> "Flight":
        """`meanwhile` is called before each step. After a touchdown it goes on until PX4 has disarmed."""
        world, finish, time_limit_s = self.world, Finish(self._scenario), self._scenario.time_limit_s()
        while world.time_s < time_limit_s:
            meanwhile(self)
            if sample := self.step():
                self.samples.append(sample)
                if finish.is_over(sample):
                    break
        down_s, is_down = world.time_s, self.autopilot.flown and world.height_m <= TOUCHDOWN_M
        while is_down and self.autopilot.armed and world.time_s < down_s + DISARMING_S:
            meanwhile(self)
            self.step()
            self.height_after_touchdown_m = max(self.height_after_touchdown_m, world.height_m)
        self.disarmed_after_s = world.time_s - down_s if self.autopilot.has_disarmed else None
        return self

    def step(self) -> Sample | None:
        """One STEP_S. There is no sample until the first estimate."""
        world, autopilot, companion = self.world, self.autopilot, self.companion
        self.heard += [(world.time_s, text) for text in self.vehicle.serve()]
        if self._is_offboard and world.time_s < ARMING_S and autopilot.intended_mode != OFFBOARD:
            autopilot.select(OFFBOARD)
        elif world.time_s > (ARMING_ON_PAD_S if self._scenario.pad else ARMING_S):
            autopilot.start_mission()
        arrivals, is_running = self.vehicle.step(), companion.is_running()
        measurements, self._from_mavlink = self._from_mavlink, []
        for arrival in arrivals:
            if not isinstance(arrival, Report):
                measurements.append(arrival)
            elif is_running:
                companion.receive(arrival)
        if pad_fix := self.pad.follow(world.time_s, landed_state := self._landed_state(arrivals)):
            measurements.append(pad_fix)
        estimate = self._logic.sense(measurements, landed_state)
        if estimate:
            self._estimate = estimate
            world.show(estimate)
            self._logic.look_ahead(estimate, companion.switch.modes)
        decision = self._switch(estimate) if is_running else NOT_RUNNING
        if self._estimate is None:
            return None
        shown = decision if self._guarded else UNGUARDED
        return self._logic.sample(autopilot.truth(), self._estimate, shown.mode, shown.cause)

    def _landed_state(self, arrivals: list[Report | Sensed]) -> LandedState:
        for report in (arrival for arrival in arrivals if isinstance(arrival, Report)):
            if report.topic == "vehicle_land_detected":
                self._landed = report.fields["landed"]
            elif report.topic == "vehicle_status":
                self._armed = report.fields["arming_state"] == ARMED
        return landed_state_of(self._landed, self._armed)

    def _switch(self, estimate: Estimate | None) -> Decision:
        switch, now_s = self.companion.switch, self.world.time_s
        if estimate:
            switch.take_estimate(now_s, estimate)
        decision = switch.decide(now_s, now_s)
        for topic, fields in decision.messages:
            unset = {"position": False, "velocity": False} if topic == "offboard_control_mode" else {}
            self.vehicle.dds_in.send((topic, SimpleNamespace(**unset, **fields)))
        self._from_mavlink += [each for each in switch.follow_up(now_s, decision) if not isinstance(each, GimbalSample)]
        return decision
