"""What happened in a flight, in plain words."""

from itertools import groupby
from typing import Any

from gps_resilience.sim.scores.scoring import Sample, is_timely

ENDINGS = {
    "goal": "ended at its goal",
    "home": "gave up its goal and came home",
    "landed": "landed away from its goal and its home",
    "airborne": "was still in the air, away from its goal, when the flight was stopped",
}
# Result keys that read badly as they are. Others lose their underscores, and a unit goes into brackets.
LABELS = {
    "reached_goal": "Came within 3 m of the goal",
    "reached_goal_all_timely": "And left every zone in time",
    "timely_stays": "Stays in a zone that ended in time",
    "timely_when_promised": "Of those that were promised to",
    "within_tolerance": "Stays with the error inside the tolerance",
    "spoofer_covered": "Transmitter inside the tracker's 95% region",
}
UNITS = {"s": "s", "m": "m", "mps": "m/s"}


def label(key: str) -> str:
    *words, last = key.split("_")
    text = " ".join([*words, f"({UNITS[last]})" if words and last in UNITS else last])
    return LABELS.get(key, text[:1].upper() + text[1:])


def sentences(run: dict[str, Any]) -> list[str]:
    if "ending" not in run:
        return ["The flight never began, since there was no estimate of the position."]
    told = [f"The vehicle {ENDINGS[run['ending']]}, {run['end_miss_m']:.0f} m from where it meant to be."]
    if stays := run["encounters"]:
        noticed = sum(stay["detected_s"] is not None for stay in stays)
        told.append(
            f"It was inside a transmitter's range {_times(len(stays))}, noticed that {_times(noticed)}, and was out "
            f"within its escape time {_times(sum(map(is_timely, stays)))}."
        )
    if run["false_alarms"]:
        told.append(f"It distrusted GPS {_times(run['false_alarms'])} with no transmitter in range.")
    told.append(
        f"It flew {run['distrusted_s']:.0f} s without trusted GPS. Its position was at worst "
        f"{run['max_error_m']:.1f} m wrong, and its top speed was {run['max_speed_mps']:.1f} m/s."
    )
    if missed := run.get("items_missed"):
        told.append(f"Mission items missed, although outside every zone: {', '.join(map(str, missed))}.")
    return told


def decisions(samples: list[Sample]) -> list[dict[str, Any]]:
    """Each change of mode or of GPS's state, with its cause."""
    firsts = (next(group) for _, group in groupby(samples, lambda sample: (sample.mode, sample.estimate.integrity)))
    return [
        {
            "time_s": round(sample.truth.time_s, 1),
            "GPS": ": ".join(filter(None, (sample.estimate.integrity.value, sample.estimate.doubt))),
            "mode": sample.mode.value,
            "cause": sample.cause,
        }
        for sample in firsts
    ]


def _times(count: int) -> str:
    return {0: "not once", 1: "once", 2: "twice"}.get(count, f"{count} times")
