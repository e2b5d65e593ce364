"""Flights of the real mode switch on the simulated PX4. The estimator knows the truth, so that they are quick."""

from dataclasses import replace

from gps_resilience.px4.status import OFFBOARD
from gps_resilience.records import (
    STEP_S,
    Alarm,
    Crossing,
    Estimate,
    Integrity,
    LandedState,
    Reason,
    Sensor,
    SensorReport,
    SensorState,
)
from gps_resilience.sim.baselines import watching_only
from gps_resilience.sim.embedded.autopilot import Autopilot
from gps_resilience.sim.flight import Flight
from gps_resilience.sim.flight_logic import FlightLogic
from gps_resilience.sim.scenario import Scenario

JAM, SPOOF = {"kind": "jam"}, {"offset": (0, 300)}
BOUND_MPS = 3.0
MODE_COMMANDS = {"vehicle_command", "trajectory_setpoint", "offboard_control_mode"}


def everywhere(attack, at=20, lasts=None):
    return [{"position": (0, 0), "range": 3000, "starts_at": at, "stops_after": lasts, "attack": attack}]


def mishap(kind, **keys):
    return {"kind": kind, **keys}


class Oracle(FlightLogic):
    """It notices an attack at once, and its end. Without a sensor its bound grows, but it makes no error."""

    is_dead, alarm, forced, error_m = False, None, None, 0j

    def sense(self, measurements, landed_state=LandedState.FLYING):
        world = self.world
        vehicle, now_s = world.vehicle, world.time_s
        attacks = [each.spoofer.attack.kind for each in world.transmitters.all if each.capture]
        kind = self.forced or (attacks[0] if attacks else None)
        if kind and not self.alarm:
            reason, entry = (
                Reason.JAMMING if kind == "jam" else Reason.SPOOFING,
                Crossing(now_s, vehicle.position_m, 0j, 0.1),
            )
            self.alarm = Alarm(reason, now_s, entry, now_s + 6)
        self.alarm = self.alarm if kind else None
        aided = self.has_flow and not world.mishaps.current("sensor_fails")
        estimate = Estimate(
            *(now_s, vehicle.position_m + self.error_m, vehicle.velocity_mps, vehicle._acceleration_mps2, 1.0, 9.0),
            landed_state=landed_state,
            sensors=(SensorReport(Sensor.FLOW, SensorState.GOOD),) * aided,
        )
        if self.alarm:
            bound_m = 1.0 + BOUND_MPS * (now_s - self.alarm.raised_s) * (not aided)
            integrity = Integrity.ABSENT if kind == "jam" else Integrity.FALSE
            estimate = replace(
                estimate, alarm=self.alarm, integrity=integrity, error_bound_m=bound_m, motion_measured=aided
            )
        return None if self.is_dead else estimate


class Rig(Flight):
    """By default a mission at 20 m, 300 m east and back."""

    def __init__(self, **keys):
        parameters = {"takeoff_height_m": 20, **keys.pop("parameters", {})}
        px4_mode = {} if "goal" in keys else {"goal": (0, 0), "route": {"waypoints": [(300, 0)]}}
        scenario = Scenario(**{"signal_strength": False, "radio": "ideal", **px4_mode, **keys}, parameters=parameters)
        idle = watching_only(scenario.flight_parameters())
        self.oracle = Oracle(idle.estimator, idle.tracker, idle.planner)
        super().__init__(scenario, 0, self.oracle)
        self.oracle.world, self.oracle.has_flow = self.world, scenario.flow
        self.sent, self.modes, self.seen = [], [], []  # to PX4 over DDS; its modes, in order; and each sample
        send = self.vehicle.dds_in.send
        self.vehicle.dds_in.send = lambda message: (self.sent.append(message), send(message))

    def run(self, seconds):
        for _ in range(round(seconds / STEP_S)):
            self.last = self.step()
            self.seen += [self.last] * bool(self.last)
            self.modes += [self.autopilot.mode] * (self.modes[-1:] != [self.autopilot.mode])
        return self

    def until(self, done, limit_s=400):
        while not done():
            assert self.run(STEP_S).world.time_s < limit_s, (self.modes, self.heard)
        return self

    def to_the_end(self):
        self.until(lambda: self.autopilot.flown and self.world.height_m <= 0)
        self.until(lambda: self.world.height_m > 0.5 or not self.autopilot.armed)
        assert not self.autopilot.armed, "it has taken off again"
        return self.run(2)

    def sent_in(self, seconds):
        self.sent.clear()
        return {topic for topic, _ in self.run(seconds).sent}

    def arm_again(self):
        """A second flight on the same boot, from wherever the vehicle is."""
        old, plan = self.autopilot, self.autopilot.plan
        old.__dict__.update(vars(Autopilot(self.world, plan, self._scenario.px4)), estimate=old.estimate)
        return self.until(lambda: self.world.height_m > 18, self.world.time_s + 30)

    @property
    def supervisor(self):
        return self.companion.switch.supervisor

    @property
    def authority(self):
        return self.supervisor.session.state.authority

    @property
    def gps_setting(self):
        return self.autopilot.parameters["EKF2_GPS_CTRL"]

    @property
    def from_home_m(self):
        return abs(self.world.vehicle.position_m)

    def said(self, text):
        return [time_s for time_s, heard in self.heard if text in heard]


def flying(**keys):
    """We have stepped in, under a spoof."""
    rig = Rig(**{"spoofers": everywhere(SPOOF), **keys})
    return rig.until(lambda: rig.autopilot.mode == OFFBOARD).run(2)
