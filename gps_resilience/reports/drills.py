"""Scores the drills of a flight record against true GPS."""

from itertools import groupby
from typing import NamedTuple

from gps_resilience.recording.record import FlightRecord, RecordedDrill


class DrillScore(NamedTuple):
    start_s: float
    kind: str
    lasted_s: float
    noticed_after_s: float | None
    last_error_m: float
    last_bound_m: float
    error_over_bound: float  # at worst
    within_tolerance_s: float | None  # until the error passed the tolerance; None if it never did
    promised_s: float | None  # until the bound did

    def sentence(self, tolerance_m: float) -> str:
        blind = "all of it" if self.within_tolerance_s is None else f"{self.within_tolerance_s:.0f} s"
        held = "held" if self.error_over_bound <= 1 else f"FAILED, by {self.error_over_bound:.1f} times"
        return (
            f"The {self.kind} drill at {self.start_s:.0f} s lasted {self.lasted_s:.0f} s, and ended "
            f"{self.last_error_m:.1f} m wrong. The error stayed within {tolerance_m:g} m for {blind}. The bound {held}."
        )


def score_drills(record: FlightRecord, tolerance_m: float) -> list[DrillScore]:
    scores = []
    for _, group in groupby(record.moments, lambda moment: moment.drill is None):
        moments = list(group)
        if drills := [moment.drill for moment in moments if moment.drill]:
            scores.append(_score(moments[0].time_s - drills[0].elapsed_s, drills, tolerance_m))
    return scores


def _score(start_s: float, drills: list[RecordedDrill], tolerance_m: float) -> DrillScore:
    last = drills[-1]
    return DrillScore(
        start_s,
        "active" if last.is_active else "passive",
        last.elapsed_s,
        next((each.elapsed_s for each in drills if each.is_noticed), None),
        last.error_m,
        last.bound_m,
        max(each.error_m / max(each.bound_m, 0.1) for each in drills),
        next((each.elapsed_s for each in drills if each.error_m > tolerance_m), None),
        next((each.elapsed_s for each in drills if each.bound_m > tolerance_m), None),
    )


def drill_sentences(scores: list[DrillScore], tolerance_m: float) -> list[str]:
    sentences = [score.sentence(tolerance_m) for score in scores]
    if passed_s := [score.within_tolerance_s for score in scores if score.within_tolerance_s is not None]:
        return [*sentences, f"By its worst drill, this vehicle can fly blind for {min(passed_s):.0f} s."]
    longest_s = max((score.lasted_s for score in scores), default=0.0)
    return sentences + [f"By these drills, this vehicle can fly blind for {longest_s:.0f} s or more."] * bool(scores)
