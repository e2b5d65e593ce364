"""Seeded draws of the GPS trouble that real flights meet. Each gives the scenario keys that it sets."""

import cmath
import math
from collections.abc import Callable
from typing import Any

import numpy as np

Keys = dict[str, Any]
EVERYWHERE = {"range": 2000.0, "holds_to": 2000.0}  # no shadow lets go within it
CRUISE_MPS = 5.0
BROADCASTS = ("still", "far", "circling")


class Draw:
    """`path_m` runs from the start to the goal. Places are from the start."""

    def __init__(self, rng: np.random.Generator, path_m: complex) -> None:
        self.rng, self.path_m = rng, path_m

    def vector(self, low: float, high: float) -> complex:
        return cmath.rect(self.rng.uniform(low, high), self.rng.uniform(0, 2 * math.pi))

    def time_s(self) -> float:
        return self.rng.uniform(0.25, 0.6) * abs(self.path_m) / CRUISE_MPS

    def one_of(self, *choices: Any) -> Any:
        return choices[self.rng.integers(len(choices))]

    def zone(self, range_m: float, attack: Keys, along: float = 0.5) -> Keys:
        aside_m = 1j * self.path_m / abs(self.path_m) * range_m * self.rng.uniform(-1, 1)
        return {"position": along * self.path_m + aside_m, "range": range_m, "attack": attack}

    def everywhere(self, attack: Keys, lasts_s: float | None) -> Keys:
        reach = {"position": self.path_m / 2, **EVERYWHERE}
        return {**reach, "starts_at": self.time_s(), "stops_after": lasts_s, "attack": attack}

    def plain_attack(self) -> Keys:
        return self.one_of(
            {"kind": "offset", "offset": self.vector(10, 30)},
            {"kind": "drag", "velocity": self.vector(1, 2), "matched": self.one_of(True, False)},
            {"kind": "jam"},
        )

    def broadcast(self, kind: str) -> Keys:
        """`still` is the place of capture, and `far` and `circling` are kilometres from it."""
        if kind == "still":
            return {"kind": "broadcast", "jam_first": self.one_of(0.0, self.rng.uniform(2, 8))}
        far = {"kind": "broadcast", "offset": self.vector(1000, 8000), "jam_first": self.rng.uniform(2, 8)}
        radius_m, speed_mps = self.rng.uniform(50, 400), self.one_of(-1, 1) * self.rng.uniform(2, 15)
        return far if kind == "far" else {**far, "radius": radius_m, "rate": speed_mps / radius_m}

    def any_attack(self) -> Keys:
        """Half are broadcasts."""
        if self.rng.random() < 0.5:
            return self.broadcast(self.one_of(*BROADCASTS))
        return self.one_of(
            {"kind": "jam", "runs_for": self.rng.uniform(3, 20), "acceleration": self.vector(0.2, 1), "climb": 2.0},
            self.plain_attack(),
            self.plain_attack(),
            {"kind": "offset", "offset": self.vector(10, 40), "ramp": self.rng.uniform(3, 20)},
            {"kind": "drag", "offset": self.vector(8, 30), "velocity": self.vector(0.2, 2)},
            {"kind": "drag", "acceleration": self.vector(0.2, 0.6)},
            {"kind": "circle", "radius": self.rng.uniform(5, 25), "rate": self.rng.uniform(0.15, 0.4)},
            {"kind": "walk", "offset": self.vector(1.5, 4), "every": self.rng.uniform(2, 6)},
        )


def small_step(draw: Draw) -> Keys:
    return {"faults": [{"kind": draw.one_of("step", "rtk"), "at": draw.time_s(), "offset": draw.vector(1.5, 5)}]}


def outage(draw: Draw) -> Keys:
    fault = draw.one_of(
        {"kind": "outage", "lasts": draw.rng.uniform(1, 8)}, {"kind": "glitch", "offset": draw.vector(8, 50)}
    )
    return {"faults": [{**fault, "at": draw.time_s()}]}


def poor_gps(draw: Draw) -> Keys:
    return {"faults": [{"kind": "poor", "at": draw.one_of(0.0, draw.time_s()), "accuracy": draw.rng.uniform(4, 9)}]}


def slow_drag(draw: Draw) -> Keys:
    attack = {"kind": "drag", "velocity": draw.vector(0.1, 0.3)}
    return {"spoofers": [draw.zone(draw.rng.uniform(100, 200), attack)]}


def big_zone(draw: Draw) -> Keys:
    """The goal is put 200 m beyond the zone's reach, and the start as far before it."""
    range_m = math.exp(draw.rng.uniform(math.log(100), math.log(1000)))
    draw.path_m *= (2 * range_m + 400) / abs(draw.path_m)
    return {"spoofers": [draw.zone(range_m, draw.plain_attack())]}


def approach(draw: Draw) -> Keys:
    """A zone of any size from 10 m to 3 km, from so far off that it is hardly heard."""
    range_m = math.exp(draw.rng.uniform(math.log(10), math.log(3000)))
    draw.path_m *= min(8 * range_m + 300, 19_000) / abs(draw.path_m)
    attack = draw.one_of(draw.plain_attack(), draw.plain_attack(), draw.broadcast(draw.one_of(*BROADCASTS)))
    return {"spoofers": [draw.zone(range_m, attack)]}


def wide_jam(draw: Draw) -> Keys:
    return {"spoofers": [draw.everywhere(draw.plain_attack(), draw.rng.uniform(30, 90))]}


def lasting_jam(draw: Draw) -> Keys:
    """It begins 200 to 500 m from home."""
    onset_m = draw.path_m / abs(draw.path_m) * draw.rng.uniform(205, 505)
    return {"spoofers": [{"position": onset_m, **EVERYWHERE, "starts_within": 5, "attack": {"kind": "jam"}}]}


def far_from_home(draw: Draw) -> Keys:
    """A jam or a broadcast for good, 500 to 1,500 m from home, at 40 to 100 m."""
    attack = draw.one_of({"kind": "jam"}, draw.broadcast(draw.one_of(*BROADCASTS)))
    onset_m = draw.path_m / abs(draw.path_m) * draw.rng.uniform(515, 1515)
    spoofer = {"position": onset_m, **EVERYWHERE, "starts_within": 15, "attack": attack}
    return {"spoofers": [spoofer], "parameters": {"takeoff_height_m": draw.rng.uniform(40, 100)}}


def broadcast(draw: Draw) -> Keys:
    return {"spoofers": [draw.everywhere(draw.broadcast(draw.one_of(*BROADCASTS)), draw.one_of(60.0, None))]}


def mix(draw: Draw) -> Keys:
    faults = [draw.one_of(small_step, outage, poor_gps)(draw)["faults"][0] for _ in range(draw.rng.integers(3))]
    zone = draw.zone(draw.rng.uniform(10, 70), draw.any_attack(), draw.rng.uniform(0.4, 0.6))
    if zone["attack"]["kind"] == "broadcast":
        zone["holds_to"] = zone["range"] * draw.one_of(1.0, draw.rng.uniform(1, 2))
    late = {**zone, "starts_within": zone["range"] * 0.7}
    wide = draw.everywhere(draw.any_attack(), draw.rng.uniform(2, 60))
    return {
        "faults": faults,
        "spoofers": draw.one_of([], [zone], [zone], [late], [wide], [wide], [zone, wide]),
        "signal_strength": bool(draw.rng.random() < 0.25),
        "velocity_sensor": bool(draw.rng.random() < 0.1),
    }


def mishap(draw: Draw) -> Keys:
    """A guarded mission that meets GPS trouble, and within 25 s of that a second thing going wrong."""
    rng, sensor, speed_mps = draw.rng, draw.one_of("", "", "flow", "camera"), draw.one_of(5.0, 8.0, 10.0)
    along, lines = draw.path_m / abs(draw.path_m), (20, 180, 180 + 30j, 20 + 30j, 20 + 60j, 180 + 60j)
    places_m = [along * place for place in draw.one_of((rng.uniform(220, 320),), lines, (120, 200, 150 + 90j))]
    usual_s = float(np.abs(np.diff([0j, *places_m, 0j])).sum()) / speed_mps + 5 * len(places_m)
    height_m = rng.uniform(35, 50) if sensor == "camera" else rng.uniform(12, 22)
    keys: Keys = {
        "route": {"waypoints": places_m, "speed": speed_mps},
        "parameters": {"takeoff_height_m": height_m},
        "px4": {"RTL_RETURN_ALT": height_m},
        "links": draw.one_of({}, {"delay": 0.1, "loss": rng.uniform(0, 0.03)}),
        "signal_strength": False,
        "time_limit": 900.0,
        **({sensor: True} if sensor else {}),
    }
    onset_s, delay_s = rng.uniform(0.1, 0.9) * usual_s + height_m / 3, rng.uniform(0, 25)
    attack = draw.one_of(draw.plain_attack(), draw.broadcast(draw.one_of(*BROADCASTS)))
    zone = {"position": along * rng.uniform(100, 170) + draw.vector(0, 15), "range": rng.uniform(20, 50)}
    wide = {"position": 0j, **EVERYWHERE, "starts_at": onset_s}
    if reach := draw.one_of(None, zone, zone, {**wide, "stops_after": rng.uniform(20, 80)}, wide):
        keys["spoofers"], when = [{**reach, "attack": attack}], {"after": delay_s}
    else:
        fault = draw.one_of(small_step, outage, outage)(draw)["faults"][0]
        keys["faults"], when = [{**fault, "at": onset_s}], {"at": onset_s + delay_s}
    keys = _with_mishap(draw, keys, when, along)
    return _with_faulty_sensor(draw, keys, when, sensor) if rng.random() < 0.4 else keys


def _with_faulty_sensor(draw: Draw, keys: Keys, when: Keys, sensor: str) -> Keys:
    """On top of the mishap. It begins with the flight, or up to 25 s after the trouble."""
    rng, when = draw.rng, {name: value * draw.rng.uniform(0.5, 1) for name, value in when.items()}
    faults: list[Keys] = [{"kind": "multipath", "at": 0.0}, {"kind": "pressure", **when, "metres": rng.uniform(-8, 8)}]
    if sensor:
        faults += [
            {"kind": "sensor_turned", "at": 0.0, "degrees": draw.one_of(90.0, 180.0)},
            {"kind": "moving_ground", **when, "lasts": rng.uniform(10, 40), "velocity": draw.vector(0.5, 2)},
            {"kind": "short_range" if sensor == "flow" else "hill", **when},
        ] * 2
    fault = draw.one_of(*faults)
    among = "faults" if fault["kind"] == "multipath" else "mishaps"
    return {**keys, among: [*keys.get(among, ()), fault]}


def _with_mishap(draw: Draw, keys: Keys, when: Keys, along: complex) -> Keys:
    rng = draw.rng
    kinds = ["power_cut", "crash", "mavlink_lost", "ground_link_lost", "battery", "fence", "poor_accuracy", "select"]
    kind = draw.one_of(*kinds, *["sensor_fails"] * ("flow" in keys or "camera" in keys))
    if kind == "battery":
        return {**keys, "endurance": rng.uniform(150, 300), "px4": {**keys["px4"], "COM_LOW_BAT_ACT": 3}}
    if kind == "fence":
        margin_m = rng.uniform(30, 70)
        corners_m = (0j, -1 - 1j), (320, 1 - 1j), (320 + 90j, 1 + 1j), (90j, -1 + 1j)
        return {**keys, "route": {**keys["route"], "fence": [along * (at + margin_m * way) for at, way in corners_m]}}
    more = {"accuracy": rng.uniform(3.5, 8), "lasts": 40.0} if kind == "poor_accuracy" else {}
    return {**keys, "mishaps": [{"kind": kind, **when, **more}], "px4": {**keys["px4"], "NAV_DLL_ACT": 2}}


SITUATIONS: dict[str, Callable[[Draw], Keys]] = {
    situation.__name__.replace("_", "-"): situation
    for situation in (
        small_step,
        outage,
        poor_gps,
        slow_drag,
        big_zone,
        approach,
        wide_jam,
        lasting_jam,
        far_from_home,
        broadcast,
        mix,
        mishap,
    )
}
