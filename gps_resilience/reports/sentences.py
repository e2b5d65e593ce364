"""What happened in a flight, in plain words."""

from itertools import groupby, pairwise
from typing import Any

from gps_resilience.geometry.coverage import Line, gaps
from gps_resilience.geometry.planar import compass_deg, compass_point
from gps_resilience.px4.frames import MapOrigin
from gps_resilience.recording.record import FlightRecord, Moment
from gps_resilience.records import Mode, Sensor
from gps_resilience.sim.scores.scoring import is_timely
from gps_resilience.tracking.locator import Bearing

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
    "on_map_s": "Without GPS, on the map (s)",
    "spoofer": "Transmitter",
    "promised_timely": "Promised to be out in time",
    "max_error_m": "Largest error (m)",
    "spoofer_error_m": "Transmitter placed to within (m)",
    "fastest_exit_s": "Fastest possible exit (s)",
    "single_ukf_error_m": "The paper's single UKF, to within (m)",
    "single_ukf_covered": "Inside that UKF's 95% region",
    "cramer_rao_m": "Best possible, by Cramér-Rao (m)",
    "median_spoofer_error_m": "Transmitter placed to within, median (m)",
    "median_single_ukf_error_m": "The paper's single UKF, to within, median (m)",
    "median_cramer_rao_m": "Best possible, by Cramér-Rao, median (m)",
    "median_max_error_m": "Largest error in a stay, median (m)",
    "spoofer_covered": "Transmitter inside the tracker's 95% region",
}
REASONS = {"spoofing": "spoofing", "jamming": "jamming", "gps_lost": "a loss of fix"}
# For each reason: what was observed, and what may be inferred.
FINDINGS = {
    "spoofing": ("The fixes failed the checks", "Spoofing does that, and so can a fault of the receiver or the IMU."),
    "jamming": ("GPS failed amid radio noise", "A jammer does that, and so can the vehicle's own electronics."),
    "gps_lost": ("There was no usable fix", "The log does not show why."),
}
SENSORS = {"flow": "optical flow", "camera": "the camera", "recognition": "ground seen before", "map": "the map"}
PHOTOGRAPHING = (Mode.GUARD, Mode.MISSION)
ALARMS_TOLD, RADIO_ALARMS_TOLD = 3, 8
ONE_TRANSMITTER = "This takes it for one transmitter that stands still on the ground."
NOT_NEAR = {
    "distant": "The signal was raised, and the same all along the track. The transmitter is far off for a flight "
    "of this size, or on the vehicle itself. Compare the levels at places some kilometres apart.",
    "none": "No transmitter was heard: the signal stayed at its quiet level.",
    "unknown": "The signal was the same all along the track, so no transmitter is near. To tell a distant one from "
    "none, give power_db over the receiver's quiet level.",
}
TOGETHER_S, LASTING_S = 0.25, 0.5
UNITS = {"s": "s", "m": "m", "mps": "m/s"}


def label(key: str) -> str:
    *words, last = key.split("_")
    text = " ".join([*words, f"({UNITS[last]})" if words and last in UNITS else last])
    return LABELS.get(key, text[:1].upper() + text[1:])


def run_sentences(run: dict[str, Any]) -> list[str]:
    if "ending" not in run:
        return ["The flight never began, since there was no estimate of the position."]
    sentences = [f"The vehicle {ENDINGS[run['ending']]}, {run['end_miss_m']:.0f} m from where it meant to be."]
    if stays := run["encounters"]:
        noticed = sum(stay["detected_s"] is not None for stay in stays)
        timely = sum(map(is_timely, stays))
        saw, left = (
            _how_often(noticed, len(stays), "noticed", "notice"),
            _how_often(timely, len(stays), "left", "leave"),
        )
        sentences.append(f"It was inside a transmitter's range {_times(len(stays))}.")
        # With a sensor to fly on, it has no need to leave.
        sentences.append(f"It {saw}." if run.get("carriers") else f"It {saw}, and {left} within its escape time.")
    if run["false_alarms"]:
        sentences.append(f"It distrusted GPS {_times(run['false_alarms'])} with no transmitter in range.")
    sentences.append(
        f"It flew {run['distrusted_s']:.0f} s without trusted GPS. Its position was at worst "
        f"{run['max_error_m']:.1f} m wrong, and its top speed was {run['max_speed_mps']:.1f} m/s."
    )
    if carriers := run.get("carriers"):
        sentences.append(f"These stood in for GPS: {', '.join(SENSORS.get(name, name) for name in carriers)}.")
    sentences += _on_the_map(run.get("on_map_s", 0.0))
    if missed := run.get("items_missed"):
        sentences.append(f"Mission items missed, although outside every zone: {', '.join(map(str, missed))}.")
    if run.get("photos") or run.get("not_photographed"):
        sentences.append(f"It took {run['photos']} photos.")
        sentences += _unphotographed([(complex(*gap["from"]), complex(*gap["to"])) for gap in run["not_photographed"]])
    return sentences


def _on_the_map(time_s: float) -> list[str]:
    return [f"For {time_s:.0f} s of that, the camera placed it on the map of the site."] * (time_s > 0)


def _unphotographed(lines: list[Line]) -> list[str]:
    places = (f"({start.real:.0f}, {start.imag:.0f}) to ({end.real:.0f}, {end.imag:.0f})" for start, end in lines)
    return [f"Not photographed, in metres east and north: {'; '.join(places)}."] if lines else []


def campaign_sentences(summary: dict[str, Any]) -> list[str]:
    at_goal, timely = summary["ended_at_goal"]["count"], summary["timely_stays"]
    at_home = summary["ended_at_goal_or_home"]["count"] - at_goal
    elsewhere = summary["runs"] - at_goal - at_home
    sentences = [
        f"Of {summary['runs']} flights, {at_goal} ended at the goal, {at_home} at home and {elsewhere} elsewhere."
    ]
    if timely:
        sentences.append(f"Of {timely['of']} stays in a zone, {timely['count']} ended within the escape time.")
    hours, needless = summary["flight_hours"], _distrusted(summary["false_alarms"])
    sentences.append(f"In {hours:.1f} hours, {needless} with no transmitter in range.")
    return sentences


def replay_sentences(summary: dict[str, Any]) -> list[str]:
    alarms = summary["alarms"]
    sentences = before_fix_sentences(summary)
    if (checked_s := summary["airborne_s"] - summary["airborne_before_fix_s"]) > 0 or not sentences:
        sentences.append(f"In {checked_s:.0f} s of flight{' after that' * len(sentences)}, {_distrusted(len(alarms))}.")
    for alarm in alarms[:ALARMS_TOLD]:
        observed, inferred = FINDINGS[alarm["reason"]]
        sentences.append(f"{observed} {_span(alarm)}. {inferred}")
    if faults := summary["inertial_faults"]:
        sentences.append(f"The IMU clipped, had a gap or tumbled {_times(len(faults))}, which spoils dead reckoning.")
    return sentences


def before_fix_sentences(summary: dict[str, Any]) -> list[str]:
    """An alarm needs fixes that were trusted before, so it does not cover this."""
    blind_s = summary.get("airborne_before_fix_s", 0.0)
    which = "all" if blind_s == summary["airborne_s"] else "the first"
    sentences = (
        f"The receiver had no fix for {which} {blind_s:.0f} s of flight. Jamming or a fault of its own may be why."
    )
    return [sentences] * (blind_s >= 1)


def radio_sentences(alarms: list[dict[str, Any]], interference: list[dict[str, Any]]) -> list[str]:
    sentences = [f"The radio showed {REASONS[alarm['reason']]} {_span(alarm)}." for alarm in alarms[:RADIO_ALARMS_TOLD]]
    sentences = sentences or ["The radio showed neither spoofing nor jamming."]
    return sentences + [f"Interference was first warned of {_span(period)}." for period in interference[:1]]


def _span(period: dict[str, Any]) -> str:
    end = "the end of the log" if period["end_s"] is None else f"{period['end_s']:.0f} s"
    return f"from {period['start_s']:.0f} s to {end}"


def bearing_sentences(found: Bearing, origin: MapOrigin | None, transmitter: str) -> list[str]:
    if transmitter in NOT_NEAR:
        return [NOT_NEAR[transmitter]]

    def place(at_m: complex) -> str:
        if origin:
            return "latitude {:.5f}°, longitude {:.5f}°".format(*origin.to_geodetic(at_m))
        return f"{at_m.real:.0f} m east, {at_m.imag:.0f} m north"

    region = f"within {found.radius_m:.0f} m of {place(found.centre_m)}"
    if found.is_placed:
        return [f"With 95% probability, the transmitter is {region}.", ONE_TRANSMITTER]
    sentences = [f"This flight cannot place the transmitter better than {region}."]
    if found.direction is not None:
        way = f"{compass_point(found.direction)} (about {compass_deg(found.direction):.0f}°)"
        sentences.append(f"It lies {way} of {place(found.loudest_m)}, where it was loudest.")
    return [*sentences, "Fly on more sides of it, and nearer, to learn more.", ONE_TRANSMITTER]


def record_sentences(record: FlightRecord) -> list[str]:
    moments, last = record.moments, record.moments[-1]
    track_m = sum(abs(after.position_m - before.position_m) for before, after in pairwise(moments))
    ending = "It was disarmed" if record.landed else "The record stops with the vehicle still armed,"
    sentences = [
        f"The vehicle flew {track_m:.0f} m in {last.time_s - moments[0].time_s:.0f} s.",
        f"{ending} {abs(last.position_m - moments[0].position_m):.0f} m from where the record begins.",
    ]
    alarms = sum(alarmed for alarmed, _ in groupby(moment.is_alarm for moment in moments))
    blind_s = sum(after.time_s - before.time_s for before, after in pairwise(moments) if before.is_alarm)
    if alarms:
        bound_m = max(moment.error_bound_m for moment in moments)
        sentences.append(
            f"It distrusted GPS {_times(alarms)}, for {blind_s:.0f} s in all. By its own reckoning, its position was "
            f"never more than {bound_m:.0f} m wrong."
        )
        sentences += _on_the_map(
            sum(new.time_s - old.time_s for old, new in pairwise(moments) if Sensor.MAP in old.carriers)
        )
    else:
        sentences.append("It trusted GPS throughout.")
    for zone in record.zones.values():
        if (at_m := zone.transmitter_m) is not None:
            doubt = f", give or take {zone.radius_m:.0f} m" if zone.radius_m else ""
            sentences.append(f"It placed a transmitter at {at_m.real:.0f} m east, {at_m.imag:.0f} m north{doubt}.")
    on_course_m = [moment.position_m for moment in moments if not moment.is_alarm and moment.mode in PHOTOGRAPHING]
    return sentences + _unphotographed(gaps(record.camera_lines_m, on_course_m))


def turning_points(moments: list[Moment]) -> list[Moment]:
    """Each change of mode or of GPS's state. Changes that come together count as one.

    Its cause is the first that lasted: an escape has no plan for its first tenth of a second.
    """
    groups = (list(group) for _, group in groupby(moments, lambda moment: (moment.mode, moment.integrity)))
    firsts = [
        group[0]._replace(
            cause=next((one for one in group if one.time_s >= group[0].time_s + LASTING_S), group[-1]).cause
        )
        for group in groups
    ]
    return [first for first, after in pairwise(firsts) if after.time_s - first.time_s > TOGETHER_S] + firsts[-1:]


def decisions(moments: list[Moment]) -> list[dict[str, Any]]:
    return [
        {
            "on_the_map": number,
            "time_s": round(moment.time_s, 1),
            "GPS": ": ".join(filter(None, (moment.integrity.value, moment.doubt))),
            "mode": moment.mode.value,
            "cause": moment.cause,
        }
        for number, moment in enumerate(turning_points(moments), 1)
    ]


def _distrusted(count: int) -> str:
    return f"GPS was distrusted {_times(count)}" if count else "GPS was never distrusted"


def _times(count: int) -> str:
    return {1: "once", 2: "twice"}.get(count, f"{count} times")


def _how_often(count: int, total: int, did: str, do: str) -> str:
    if total == 1:
        return did if count else f"did not {do}"
    return f"always {did}" if count == total else f"{did} {_times(count)}" if count else f"never {did}"
