"""The report of a replayed log."""

from pathlib import Path

from gps_resilience.reports import figures
from gps_resilience.reports.pages import write_html
from gps_resilience.tools.replay import Replay


def write_replay(folder: Path, title: str, notes: list[str], replay: Replay) -> None:
    pictures = {}
    if replay.estimates:
        pictures["Track"] = figures.replay_track(replay.estimates, replay.fixes)
        pictures["Evidence (shaded: GPS distrusted)"] = figures.replay_timeline(replay.estimates, replay.fixes)
    write_html(
        folder / "report.html",
        title,
        [f"GPS was distrusted from {alarm['start_s']:.0f} s ({alarm['reason']})." for alarm in replay.alarms[:5]]
        or ["GPS was never distrusted."],
        notes,
        {"Alarms": replay.alarms, "Degraded": replay.degraded, "Inertial faults": replay.inertial_faults},
        pictures,
    )
