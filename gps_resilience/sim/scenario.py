"""Scenario files: what is flown, and what attacks it."""

import cmath
import math
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

import numpy as np
from pydantic import Field, model_validator

from gps_resilience.errors import UserError
from gps_resilience.geometry.planar import unit
from gps_resilience.parameters import MAX_DISTANCE_M, MAX_WAYPOINTS, Checked, Number, Parameters, checked
from gps_resilience.px4.flight_plan import (
    ABOVE_HOME,
    CHANGE_SPEED,
    INCLUSION_CORNER,
    JUMP,
    NO_PLACE,
    RETURN_HOME,
    TAKEOFF,
    WAYPOINT,
    FlightPlan,
    Item,
    Stop,
)
from gps_resilience.px4.frames import MapOrigin
from gps_resilience.sim.mishaps import Links, Mishap, Px4Settings
from gps_resilience.sim.physics.attack import Attack, Point, Velocity
from gps_resilience.sim.physics.receiver import Fault
from gps_resilience.sim.plan_file import SUFFIXES, read_plan
from gps_resilience.sim.situations import SITUATIONS, Draw
from gps_resilience.storage.user_files import read_yaml

SHIPPED = Path(__file__).with_name("scenarios")
ORIGIN = MapOrigin(47.397742, 8.545594, 488.0)
MAX_SPOOFERS = 20
MAX_MISSION_M, MAX_RANGE_M = 20_000.0, MAX_DISTANCE_M
MAX_DURATION_S = 14_400.0
SITE_KEYS, TASK_KEYS = {"map_file", "takeoff_position"}, {"profile", "waypoints_m", "waypoints_deg", "guard"}


class Spoofer(Checked):
    position: Point
    range: Number = Field(gt=0, le=MAX_RANGE_M)
    velocity: Velocity = (0.0, 0.0)
    starts_within: Number | None = Field(default=None, gt=0)
    starts_at: Number | None = Field(default=None, ge=0)  # seconds into the flight
    stops_after: Number | None = Field(default=None, gt=0)  # seconds after it first captured the vehicle
    holds_to: Number | None = Field(default=None, gt=0, le=MAX_DISTANCE_M)  # a caught receiver is let go this far away
    attack: Attack = Attack()

    @model_validator(mode="after")
    def _holds_beyond_its_range(self) -> "Spoofer":
        if self.holds_to is not None and self.holds_to < self.range:
            raise ValueError("holds_to must be at least the range")
        return self


class Random(Checked):
    """Each seed draws its own bearing, wind, spoofers and attacks. `goal` gives only the distance."""

    zones: int = Field(1, ge=0, le=4)
    range: tuple[Number, Number] = (10.0, 70.0)
    max_wind: Number = Field(4.0, ge=0, le=30)
    spoofer_speed: Number = Field(0.0, ge=0, le=30)
    late_start: bool = False
    situation: str | None = None  # in place of the zones; see situations.py

    @model_validator(mode="after")
    def _ordered(self) -> "Random":
        if not 0 < self.range[0] <= self.range[1] <= MAX_RANGE_M:
            raise ValueError(f"range must be [lowest, highest], above 0 and at most {MAX_RANGE_M:g}")
        if self.situation not in (None, *SITUATIONS):
            raise ValueError(f"situation must be one of {', '.join(SITUATIONS)}")
        return self


class Route(Checked):
    """A mission with no file: a take-off to `takeoff_height_m`, the waypoints, and a Return."""

    waypoints: list[Point] = Field(min_length=1, max_length=MAX_WAYPOINTS)
    speed: Number = Field(5.0, ge=0.5, le=20)
    fence: list[Point] = Field(default=[], max_length=MAX_WAYPOINTS)

    @model_validator(mode="after")
    def _encloses(self) -> "Route":
        if 0 < len(self.fence) < 3:
            raise ValueError("a fence needs three corners or more")
        return self


class Scenario(Checked):
    format: Literal[1] = 1
    profile: Literal["field", "paper"] = "field"
    start: Point = (0.0, 0.0)
    goal: Point  # with a plan: where that ends
    plan: str | None = None  # a QGroundControl file, which PX4 flies while the nodes guard it
    route: Route | None = None  # likewise
    stay: Number = Field(default=0.0, ge=0, le=MAX_DURATION_S)  # seconds to go on hovering at the goal
    wind: Velocity = (0.0, 0.0)
    drag: Number | None = Field(default=None, ge=0.05, le=2)  # 1/s, of the vehicle's rotors; drawn if not given
    signal_strength: bool = True
    radio: Literal["real", "ideal"] = "real"  # see propagation.py
    velocity_sensor: bool = False
    flow: bool = False
    camera: bool = False
    map: bool = False  # the camera has one of the site
    pad: bool = False  # it takes off from a surveyed pad, which the operator has confirmed
    spoofers: list[Spoofer] = Field(default=[], max_length=MAX_SPOOFERS)
    faults: list[Fault] = Field(default=[], max_length=MAX_SPOOFERS)
    mishaps: list[Mishap] = Field(default=[], max_length=MAX_SPOOFERS)
    links: Links = Links()
    px4: Px4Settings = Px4Settings()
    endurance: Number | None = Field(default=None, gt=0)  # seconds on one battery
    random: Random | None = None
    time_limit: Number | None = Field(default=None, gt=0, le=MAX_DURATION_S)
    parameters: dict[str, Any] = Field(default_factory=dict)

    @model_validator(mode="before")
    @classmethod
    def _blank_is_absent(cls, values: Any) -> Any:
        blank = ("spoofers", "faults", "mishaps", "links", "px4", "parameters")
        return (
            {k: v for k, v in values.items() if v is not None or k not in blank} if isinstance(values, dict) else values
        )

    @model_validator(mode="after")
    def _within_limits(self) -> "Scenario":
        if math.dist(self.start, self.goal) > MAX_MISSION_M:
            raise ValueError(f"goal is further from start than the limit of {MAX_MISSION_M:g} m")
        if self.random and self.spoofers:
            raise ValueError("give spoofers or random, not both")
        if self.has_mission and (self.random or any(self.start) or self.profile != "field"):
            raise ValueError(f"a {'plan' if self.plan else 'route'} goes with none of random, start and profile")
        if self.mishaps and self.profile != "field":
            raise ValueError("the paper's vehicle has no mishaps")
        if (self.flow or self.camera) and self.profile != "field":
            raise ValueError("the paper's vehicle has neither flow nor camera")
        if self.map and not self.camera:
            raise ValueError("a map needs a camera")
        if self.pad and not self.has_mission:
            raise ValueError("a pad needs a plan or a route")
        if stray := SITE_KEYS & set(self.parameters):
            raise ValueError(f"parameters.{min(stray)}: the simulator has ground of its own; use `map` and `pad`")
        if stray := TASK_KEYS & set(self.parameters):
            raise ValueError(f"parameters.{min(stray)}: the scenario's own profile and goal set this")
        return self

    @property
    def has_mission(self) -> bool:
        """PX4 flies, and the nodes guard it."""
        return bool(self.plan or self.route)

    @property
    def has_real_radio(self) -> bool:
        return self.radio == "real" and self.profile == "field"

    def flight_values(self) -> dict[str, Any]:
        """All that the flight logic is told: the profile, the goal and the user's parameters."""
        task: dict[str, Any] = {"guard": True} if self.has_mission else {"waypoints_m": list(self.goal)}
        if self.pad:
            task["takeoff_position"] = [ORIGIN.latitude_deg, ORIGIN.longitude_deg, ORIGIN.height_m]
        return {**self.parameters, "profile": self.profile, **task, "control": True}

    def flight_plan(self, origin: MapOrigin = ORIGIN) -> FlightPlan:
        if self.plan:
            return read_plan(Path(self.plan), origin)
        if (route := self.route) is None:
            return FlightPlan(home=origin)
        corners = (_item(INCLUSION_CORNER, origin, place, 0.0, len(route.fence)) for place in route.fence)
        mission = self._mission(origin, route.waypoints, route.speed)
        return FlightPlan((*mission, Item(RETURN_HOME, NO_PLACE, (0, 0, 0, 0), 0, 0, 0)), tuple(corners), origin)

    def goal_as_plan(self) -> FlightPlan:
        return FlightPlan(self._mission(ORIGIN, [self.goal], self.flight_parameters().cruise_speed_mps), home=ORIGIN)

    def _mission(self, origin: MapOrigin, places: list[Point], speed_mps: float) -> tuple[Item, ...]:
        height_m = self.flight_parameters().takeoff_height_m
        speed = Item(CHANGE_SPEED, NO_PLACE, (1, speed_mps, -1, 0), 0, 0, 0)
        waypoints = (_item(WAYPOINT, origin, place, height_m) for place in places)
        return _item(TAKEOFF, origin, self.start, height_m), speed, *waypoints

    @cached_property
    def stops(self) -> list[Stop]:
        return self.flight_plan().stops(ORIGIN, 0j)

    def flight_parameters(self) -> Parameters:
        return Parameters.model_validate(self.flight_values())

    def time_limit_s(self) -> float:
        """By default, long enough to fly there, wait, and fly back."""
        places_m = [complex(*self.start), *(stop.position_m for stop in self.stops), complex(*self.goal)]
        slow_s = self.stay + 3.5 * float(np.abs(np.diff(places_m)).sum()) / self.flight_parameters().cruise_speed_mps
        slow_s *= 1 + sum(max(item.parameters[1], 0) for item in self.flight_plan().mission if item.command == JUMP)
        return self.time_limit or min(240.0 + slow_s, MAX_DURATION_S)

    def drawn(self, seed: int) -> "Scenario":
        if (random := self.random) is None:
            return self
        rng = np.random.default_rng([seed, 0])

        def towards(size: float) -> complex:
            return cmath.rect(size, rng.uniform(0, 2 * math.pi))

        start_m = complex(*self.start)
        path_m = towards(math.dist(self.start, self.goal))
        if random.situation:
            return self._in_situation(Draw(rng, path_m), random)
        spoofers = []
        for index in range(random.zones):
            range_m, velocity_mps = rng.uniform(*random.range), towards(random.spoofer_speed)
            along_m = path_m * (index + 1 + rng.uniform(-0.2, 0.2)) / (random.zones + 1)
            aside_m = range_m * rng.uniform(-1, 1) * (0.4 if random.late_start else 1.0)
            # A moving spoofer reaches its place by the path at about the time that the vehicle does.
            lead_m = velocity_mps * abs(along_m) / self.flight_parameters().cruise_speed_mps
            attack = [
                Attack(kind="offset", offset=_pair(towards(rng.uniform(5, 30)))),
                Attack(kind="drag", velocity=_pair(towards(rng.uniform(1, 2))), matched=bool(rng.integers(2))),
                Attack(kind="jam"),
            ][rng.integers(3)]
            position = _pair(start_m + along_m + 1j * unit(path_m) * aside_m - lead_m)
            within_m = range_m / 2 if random.late_start else None
            spoofers.append(
                Spoofer(
                    position=position,
                    range=range_m,
                    velocity=_pair(velocity_mps),
                    attack=attack,
                    starts_within=within_m,
                )
            )
        wind = _pair(towards(rng.uniform(0, random.max_wind)))
        return self.model_copy(
            update={"goal": _pair(start_m + path_m), "wind": wind, "spoofers": spoofers, "random": None}
        )

    def _in_situation(self, draw: Draw, random: Random) -> "Scenario":
        start_m = complex(*self.start)
        keys = {"wind": draw.vector(0, random.max_wind), **SITUATIONS[str(random.situation)](draw)}
        keys["goal"] = start_m if "route" in keys else start_m + draw.path_m
        for spoofer in keys.get("spoofers", ()):
            spoofer["position"] += start_m
        keys["parameters"] = {**keys.get("parameters", {}), **self.parameters}
        keys["faults"] = [*self.faults, *keys.get("faults", ())]
        return Scenario.model_validate(
            {**{name: getattr(self, name) for name in self.model_fields_set}, **plain(keys), "random": None}
        )


def _item(command: int, origin: MapOrigin, place: Point, height_m: float, first: float = 0.0) -> Item:
    return Item(command, ABOVE_HOME[0], (first, 0, 0, 0), *origin.to_geodetic(complex(*place)), height_m)


def plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: plain(entry) for key, entry in value.items()}
    if isinstance(value, list):
        return [plain(entry) for entry in value]
    return _pair(value) if isinstance(value, complex) else value


def _pair(vector: complex) -> tuple[float, float]:
    return vector.real, vector.imag


def shipped_names() -> list[str]:
    return sorted(path.stem for path in SHIPPED.glob("*.yaml"))


def load_scenario(name: str, vehicle: dict[str, Any] | None = None) -> Scenario:
    """`vehicle` is a parameter file's values. The scenario's own come first, and it gives the task and the site."""
    path = SHIPPED / f"{name}.yaml" if name in shipped_names() else Path(name)
    if not path.exists():
        raise UserError(f"{name}: no such file, and no shipped scenario of that name ({', '.join(shipped_names())})")
    values: dict[str, Any] = {"plan": path.name} if path.suffix.lower() in SUFFIXES else read_yaml(path)
    if "route" in values:
        if "goal" in values or "plan" in values:
            raise UserError(f"{name}: give a goal, a plan or a route, and only one")
        values["goal"] = (0.0, 0.0)
    if isinstance(values.get("plan"), str):
        if "goal" in values:
            raise UserError(f"{name}: give a goal or a plan, not both")
        plan_path = path.parent / values["plan"]
        end_m = read_plan(plan_path, ORIGIN).stops(ORIGIN, 0j)[-1].position_m
        values |= {"plan": str(plan_path.absolute()), "goal": _pair(end_m)}
    scenario = checked(Scenario, values, name)
    if vehicle:
        kept = {key: value for key, value in vehicle.items() if key not in (*SITE_KEYS, *TASK_KEYS)}
        drag_per_s = scenario.drag or kept.get("drag_per_s")
        scenario = scenario.model_copy(update={"parameters": kept | scenario.parameters, "drag": drag_per_s})
    checked(Parameters, scenario.flight_values(), f"{name}: parameters")
    return scenario
