"""A vehicle among transmitters. Only the measurements that `advance` returns may reach the flight logic."""

import math
from bisect import bisect_left
from collections import deque
from dataclasses import dataclass, replace

import numpy as np

from gps_resilience.geometry.rotations import heading_rad
from gps_resilience.records import (
    STEP_S,
    BaroSample,
    Estimate,
    FlowSample,
    GpsFix,
    PositionFix,
    SignalSample,
    VelocityFix,
)
from gps_resilience.sim.mishaps import Schedule
from gps_resilience.sim.physics.downward import FlowSensor, ModelledCamera, RenderedCamera
from gps_resilience.sim.physics.noise import Wander, planar_normals
from gps_resilience.sim.physics.receiver import Faults
from gps_resilience.sim.physics.transmitters import Transmitters
from gps_resilience.sim.physics.vehicles import FieldVehicle, PaperVehicle, RawImu, Vehicle
from gps_resilience.sim.scenario import Scenario
from gps_resilience.vision.views import Picture

VELOCITY_SIGMA_MPS, VELOCITY_SCALE_ERROR = 0.1, 0.01
BARO_NOISE_M, BARO_DRIFT_M, BARO_TIME_S = 0.2, 0.7, 60.0
HEIGHT_ACCURACY_RATIO, HEIGHT_ERROR_SHARE, HEIGHT_TIME_S = 1.6, 0.7, 40.0  # of the receiver's accuracy, and of that
CLIMB_NOISE_SHARE = 0.5
CLIMB_MPS2, PRESSURE_S = 3.0, 10.0  # the second is how long a change of pressure takes
EPOCH_S = 4e9  # UTC; later than any computer's clock, or it would seem false
GPS_TIMEOUT_S = 0.5
Sensed = RawImu | GpsFix | SignalSample | VelocityFix | PositionFix | FlowSample | Picture | BaroSample
WARNING_SHARES = 0.85, 0.93, 0.95  # of the endurance: PX4's default levels of low, critical and emergency
# EKF2 1.16 holds fixes to its pre-flight limits in flight too, and waits for a second after one that fails.
WORST_M, WORST_HEIGHT_M, WORST_MPS, HEALTHY_S = 3.0, 5.0, 0.5, 1.0


@dataclass(frozen=True)
class Truth:
    time_s: float
    position_m: complex
    velocity_mps: complex
    spoofers_m: tuple[complex, ...]
    inside: tuple[bool, ...]
    height_m: float = math.inf
    plan_finished: bool = False
    goes_on: bool = False  # a landing now would not be the end of the plan
    photos: int | None = None  # so far; None: they are not counted


def truth_of(
    time_s: float,
    position_m: complex,
    velocity_mps: complex,
    height_m: float,
    transmitters: Transmitters,
    finished: bool,
) -> Truth:
    places_m = tuple(transmitter.position_m for transmitter in transmitters.all)
    inside = tuple(transmitter.capture is not None for transmitter in transmitters.all)
    return Truth(time_s, position_m, velocity_mps, places_m, inside, height_m, finished)


class World:
    def __init__(self, scenario: Scenario, seed: int, imu_rate_hz: int = 50, pictures: bool = False) -> None:
        """With `pictures` a camera gives those. Otherwise it gives what the camera node would make of them."""
        self._scenario, self._parameters = scenario, scenario.flight_parameters()
        self.interval_s, self._ticks, self.time_s = 1 / imu_rate_hz, 0, 0.0
        rng, start_m = np.random.default_rng([seed, 2]), complex(*scenario.start)
        self.mishaps = Schedule(scenario.mishaps)
        self.vehicle: Vehicle
        self._flow: FlowSensor | None = None
        self.camera: RenderedCamera | ModelledCamera | None = None
        if scenario.profile == "paper":
            self.vehicle = PaperVehicle(start_m, self._parameters, rng, self.interval_s)
        else:
            self.vehicle = FieldVehicle(start_m, complex(*scenario.wind), rng, self.interval_s, scenario.drag)
            self._flow = FlowSensor(self.vehicle, self.mishaps, seed) if scenario.flow else None
            if scenario.camera:
                self.camera = (
                    RenderedCamera(self.vehicle, self.mishaps, seed, self._parameters.camera_gimbal)
                    if pictures
                    else ModelledCamera(self.vehicle, self.mishaps, seed, scenario.map)
                )
        self.transmitters = Transmitters(scenario, seed)
        self._velocity_error = Wander(planar_normals(np.random.default_rng([seed, 3])), VELOCITY_SIGMA_MPS, 0.5, STEP_S)
        self._faults = Faults(scenario.faults, seed, self.vehicle.gps_period_s)
        self._normals = planar_normals(np.random.default_rng([seed, 5]))
        self._baro_drift = Wander(self._normals, BARO_DRIFT_M, BARO_TIME_S, STEP_S)
        self._height_error = Wander(self._normals, HEIGHT_ERROR_SHARE, HEIGHT_TIME_S, self.vehicle.gps_period_s)
        self._delayed: deque[GpsFix] = deque()
        self.height_m = self._parameters.takeoff_height_m
        self._take_off_s, self._climb_mps, self._pressure_m = math.inf, 0.0, 0.0
        self.fuses_gps, self._fused_s, self._refused_s = True, 0.0, -math.inf  # the autopilot does

    @property
    def flight_s(self) -> float:
        """The scenario's times count from take-off."""
        return max(self.time_s - self._take_off_s, 0.0)

    def truth(self, plan_finished: bool = False) -> Truth:
        vehicle = self.vehicle
        return truth_of(
            self.time_s, vehicle.position_m, vehicle.velocity_mps, self.height_m, self.transmitters, plan_finished
        )

    @property
    def battery_share(self) -> float:
        """That is left."""
        return max(1 - self.flight_s / (self._scenario.endurance or math.inf), 0.0)

    @property
    def battery_warning(self) -> int:
        return bisect_left(WARNING_SHARES, 1 - self.battery_share)

    @property
    def is_using_gps(self) -> bool:
        """The autopilot is."""
        return self.fuses_gps and self.time_s - self._refused_s >= HEALTHY_S

    def advance(self, thrust_mps2: complex, climb_mps: float = 0.0) -> list[Sensed]:
        """One STEP_S. The IMU sample that completes the step comes last."""
        vehicle, out = self.vehicle, list[Sensed]()
        per_step, per_fix = round(STEP_S / self.interval_s), round(vehicle.gps_period_s / self.interval_s)
        grounded = self.height_m <= 0 and climb_mps <= 0
        climbed_m = self._climb(climb_mps) * STEP_S
        self.height_m += climbed_m
        if self.height_m > 0:
            self._take_off_s = min(self._take_off_s, self.time_s)
        for index in range(per_step):
            self._ticks += 1
            self.time_s = time_s = self._ticks * self.interval_s
            imu = vehicle.advance(time_s, thrust_mps2, grounded)
            if index == per_step - 1:
                self.transmitters.update(self.flight_s, vehicle.position_m, self.height_m)
                self.mishaps.update(self.flight_s, any(each.capture for each in self.transmitters.all))
                out += self._other_sensors(time_s, climbed_m / STEP_S)
            if self._ticks % per_fix == 0:
                fix = self._faults.apply(vehicle.gps(time_s + vehicle.gps_latency_s), self.flight_s)
                truth = vehicle.position_m, vehicle.velocity_mps
                fix = self.transmitters.corrupt(
                    self._with_height_and_utc(fix, climbed_m / STEP_S), self.flight_s, truth
                )
                if poor := self.mishaps.current("poor_accuracy"):
                    fix = replace(fix, position_accuracy_m=poor.accuracy)
                self._delayed.append(fix)
                self._offer_to_autopilot(fix)
            if self._delayed and self._delayed[0].time_s <= time_s + 1e-9:
                out.append(self._delayed.popleft())
            out.append(imu)
        return out

    def _climb(self, wanted_mps: float) -> float:
        """The rate of climb in this step. Only the ground stops a real vehicle at once."""
        before_mps, most_mps = self._climb_mps, CLIMB_MPS2 * STEP_S
        if not isinstance(self.vehicle, FieldVehicle):
            return max(wanted_mps, -self.height_m / STEP_S)
        self._climb_mps = max(min(wanted_mps, before_mps + most_mps), before_mps - most_mps, -self.height_m / STEP_S)
        self.vehicle.upward_mps2 = (self._climb_mps - before_mps) / STEP_S
        return self._climb_mps

    def _offer_to_autopilot(self, fix: GpsFix) -> None:
        is_poor = fix.position_accuracy_m > WORST_M or fix.height_accuracy_m > WORST_HEIGHT_M
        if fix.position_m is None or is_poor or fix.velocity_accuracy_mps > WORST_MPS or not self.fuses_gps:
            self._refused_s = self.time_s
        elif self.is_using_gps:
            self.vehicle.take_fix(fix, self.vehicle.velocity_mps)
            self._fused_s = self.time_s

    def aid_autopilot(self, error_mps: complex) -> None:
        """Without GPS, anything else keeps its attitude from drifting."""
        if self.time_s - self._fused_s >= GPS_TIMEOUT_S:
            self.vehicle.take_fix(GpsFix(self.time_s, 0j, error_mps), 0j)

    def show(self, estimate: Estimate) -> None:
        """A modelled camera remembers the ground by the estimate, as the real one does."""
        if isinstance(self.camera, ModelledCamera):
            self.camera.add_estimate(estimate)

    def _with_height_and_utc(self, fix: GpsFix, climb_mps: float) -> GpsFix:
        accuracy_m = HEIGHT_ACCURACY_RATIO * fix.position_accuracy_m
        height_m = self.height_m + accuracy_m * self._height_error.step().real + self._faults.multipath.height_error_m
        climb_mps += CLIMB_NOISE_SHARE * fix.velocity_accuracy_mps * next(self._normals).real
        climb_mps += self._faults.multipath.climb_error_mps
        utc_s = EPOCH_S + self.time_s
        return replace(fix, height_m=height_m, height_accuracy_m=accuracy_m, climb_mps=climb_mps, utc_s=utc_s)

    def _other_sensors(self, time_s: float, climb_mps: float) -> list[Sensed]:
        baro_m = self.height_m + self._baro_drift.step().real + BARO_NOISE_M * next(self._normals).real
        if pressure := self.mishaps.current("pressure"):
            self._pressure_m += pressure.metres * STEP_S / PRESSURE_S * (abs(self._pressure_m) < abs(pressure.metres))
        self._pressure_m *= pressure is not None
        samples: list[Sensed] = [BaroSample(time_s, baro_m + self._pressure_m)]
        position_m, paper = self.vehicle.position_m, self._scenario.profile == "paper"
        if self._scenario.signal_strength and paper:
            samples.append(SignalSample(time_s, self.transmitters.paper_power(position_m, self._parameters)))
        elif self._scenario.signal_strength and isinstance(self.vehicle, FieldVehicle):
            samples.append(self.transmitters.signal(time_s, heading_rad(self.vehicle.attitude)))
        if self.mishaps.current("sensor_fails"):
            return samples
        if self._scenario.velocity_sensor:
            measured_mps = self.vehicle.velocity_mps * (1 + VELOCITY_SCALE_ERROR) + self._velocity_error.step()
            samples.append(VelocityFix(time_s, measured_mps, 2 * VELOCITY_SIGMA_MPS**2))
        if self._flow and (flow := self._flow.sample(time_s, self.height_m, climb_mps)):
            samples.append(flow)
            self.aid_autopilot(0j)
        if self.camera:
            samples += self.camera.samples(time_s, self.height_m)
        return samples
