"""The report of a replayed log."""

from pathlib import Path
from typing import Any

from gps_resilience.reports import figures, sentences
from gps_resilience.reports.pages import write_html
from gps_resilience.tools.analysis.radio_replay import RadioReplay
from gps_resilience.tools.analysis.replay import Replay


def write_replay(folder: Path, title: str, notes: list[str], replay: Replay, summary: dict[str, Any]) -> None:
    pictures = {}
    if replay.estimates:
        pictures["Track"] = figures.replay_track(replay.estimates, replay.fixes)
        pictures["Evidence (shaded: GPS distrusted)"] = figures.replay_timeline(replay.estimates, replay.fixes)
    write_html(
        folder / "report.html",
        title,
        sentences.replay_sentences(summary),
        notes,
        {
            "Alarms": replay.alarms,
            "Interference": replay.interference,
            "Degraded": replay.degraded,
            "Inertial faults": replay.inertial_faults,
        },
        pictures,
    )


def write_radio(folder: Path, title: str, notes: list[str], replay: RadioReplay) -> None:
    timeline = figures.radio_timeline(replay.signals, replay.skies, replay.fixes, replay.alarms)
    write_html(
        folder / "report.html",
        title,
        [*sentences.radio_sentences(replay.alarms, replay.interference), "Times are UTC seconds of the day."],
        notes,
        {"Alarms": replay.alarms, "Interference": replay.interference},
        {"What the radio showed (shaded: alarms)": timeline},
    )
