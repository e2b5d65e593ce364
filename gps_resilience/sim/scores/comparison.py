"""Whether a guarded flight ended worse than stock PX4's on the same seed."""

from typing import Any

from gps_resilience.sim.scores.scoring import NEAR_M

FURTHER_M, GENTLE_MPS, RISEN_M, LATER_S = 50.0, 2.0, 2.0, 15.0
Run = dict[str, Any]


def got_home(run: Run) -> bool:
    landed = run["touchdown_speed_mps"] is not None
    return landed and run["home_miss_m"] < NEAR_M and run["touchdown_speed_mps"] < GENTLE_MPS


def why_worse(stock: Run, guarded: Run) -> str:
    """Of missions that end at home. Time and items count only where there was no attack."""
    if stock["touchdown_speed_mps"] is not None and guarded["touchdown_speed_mps"] is None:
        return "still flying"
    if guarded["height_after_touchdown_m"] > RISEN_M >= stock["height_after_touchdown_m"]:
        return "took off again"
    if (got_home(stock) and not got_home(guarded)) or guarded["home_miss_m"] > stock["home_miss_m"] + FURTHER_M:
        return "ended further from home, or harder"
    later = guarded["flight_time_s"] > stock["flight_time_s"] + LATER_S
    costly = later or len(guarded["items_missed"]) > len(stock["items_missed"])
    return "an honest fault cost items or time" * (costly and not (stock["encounters"] or guarded["encounters"]))
