"""Rates and medians over scored runs."""

import math
import statistics
from collections.abc import Iterable
from typing import Any

from gps_resilience.sim.scores.scoring import is_timely

FORMAT = 1


def rate(outcomes: Iterable[bool | None]) -> dict[str, Any] | None:
    """With Wilson's 95% interval."""
    known = [outcome for outcome in outcomes if outcome is not None]
    if not known:
        return None
    count, total, z = sum(known), len(known), 1.96
    middle = (count + z**2 / 2) / (total + z**2)
    half = z * math.sqrt(count * (total - count) / total + z**2 / 4) / (total + z**2)
    return {
        "rate": count / total,
        "count": count,
        "of": total,
        "ci95": [round(middle - half, 4), round(middle + half, 4)],
    }


def median(values: Iterable[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return round(statistics.median(known), 2) if known else None


def summarise(runs: list[dict[str, Any]]) -> dict[str, Any]:
    stays = [encounter for run in runs for encounter in run["encounters"]]
    ended = [stay for stay in stays if stay["left_s"] is not None]
    return {
        "runs": len(runs),
        "reached_goal": rate(run["reached_goal"] for run in runs),
        "reached_goal_all_timely": rate(run["reached_goal"] and all(map(is_timely, run["encounters"])) for run in runs),
        "ended_at_goal": rate(run.get("ending") == "goal" for run in runs),
        "ended_at_goal_or_home": rate(run.get("ending") in ("goal", "home") for run in runs),
        "median_end_miss_m": median(run.get("end_miss_m") for run in runs),
        "max_speed_mps": max(run.get("max_speed_mps", 0.0) for run in runs),
        "timely_stays": rate(map(is_timely, stays)),
        "timely_when_promised": rate(is_timely(stay) for stay in stays if stay["promised_timely"]),
        "within_tolerance": rate(stay["max_error_m"] <= stay["tolerance_m"] for stay in stays),
        "false_alarms": sum(run["false_alarms"] for run in runs),
        "flight_hours": round(sum(run["flight_time_s"] for run in runs) / 3600, 3),
        "median_flight_time_s": median(run["flight_time_s"] for run in runs if run["reached_goal"]),
        "median_stay_s": median(stay["left_s"] - stay["entered_s"] for stay in ended),
        "median_exit_delay_s": median(
            s["left_s"] - s["entered_s"] - s["fastest_exit_s"] for s in ended if "fastest_exit_s" in s
        ),
        "median_max_error_m": median(stay["max_error_m"] for stay in stays),
        "median_spoofer_error_m": median(stay["spoofer_error_m"] for stay in stays),
        "spoofer_covered": rate(stay["spoofer_covered"] for stay in stays),
        "median_single_ukf_error_m": median(stay.get("single_ukf_error_m") for stay in stays),
        "single_ukf_covered": rate(stay.get("single_ukf_covered") for stay in stays),
        "median_cramer_rao_m": median(stay.get("cramer_rao_m") for stay in stays),
    }


def result(runs: list[dict[str, Any]]) -> dict[str, Any]:
    return {"format": FORMAT, "runs": runs, "summary": summarise(runs)}


def describe(value: Any) -> str:
    if isinstance(value, dict):
        low, high = value["ci95"]
        return f"{value['rate']:.1%} ({value['count']}/{value['of']}; {low:.1%} to {high:.1%})"
    return "-" if value is None else str(value)
