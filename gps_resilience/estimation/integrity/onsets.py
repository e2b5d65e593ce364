"""When a fault began, by the monitors' scores. Navigation is rewound to that time."""

import math

from gps_resilience.estimation.integrity.hypotheses import BROADCAST, DRIFTING, SUSPICIOUS_SHARE, Hypothesis, Score

CARRYING_SHARE = 0.3  # a monitor with less than this share of the highest score does not date the fault


def onset_s(fault: Hypothesis, scores: list[Score], last_fix_s: float, still_s: float) -> tuple[float, float | None]:
    """The likeliest and the earliest onset, by the monitor that looks back furthest.

    The fixes have stood still since `still_s`. The earliest onset is None if the fault has not misled navigation.
    """
    scores = [score for score in scores if score.hypothesis is fault]
    least = CARRYING_SHARE * max((score.weight for score in scores), default=0.0)
    carrying = (score for score in scores if score.weight >= least)
    score = min(carrying, key=lambda score: score.earliest_s or math.inf, default=Score(fault, 0.0))
    likeliest_s = score.likeliest_s or last_fix_s
    if fault in (BROADCAST, DRIFTING) and still_s < likeliest_s:
        return still_s, min(still_s, score.earliest_s or still_s)
    return likeliest_s, score.earliest_s


def suspected_onset_s(scores: list[Score], threshold: float) -> float:
    """The earliest onset of a drift that scores too low for an alarm, or infinity."""
    least = SUSPICIOUS_SHARE * threshold
    onsets_s = (score.earliest_s for score in scores if score.hypothesis is DRIFTING and score.weight > least)
    return min(filter(None, onsets_s), default=math.inf)
