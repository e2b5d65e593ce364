"""Result files, and self-contained HTML reports."""

import base64
import csv
import io
import json
from dataclasses import replace
from itertools import groupby
from pathlib import Path
from typing import Any

import jinja2
from matplotlib.figure import Figure

from gps_resilience.recording.record import FlightRecord, Moment, RecordedZone
from gps_resilience.recording.writer import save_record
from gps_resilience.reports import figures, flight_map, geojson, sentences
from gps_resilience.reports.drills import drill_sentences, score_drills
from gps_resilience.sim.scenario import ORIGIN, Scenario
from gps_resilience.sim.scores.scoring import TOUCHDOWN_M, Sample


def write_html(
    path: Path,
    title: str,
    told: list[str],
    notes: list[str],
    tables: dict[str, list[dict[str, Any]]],
    pictures: dict[str, Figure],
) -> None:
    images = {}
    for caption, figure in pictures.items():
        figure.savefig(png := io.BytesIO(), format="png", dpi=100)
        images[caption] = base64.b64encode(png.getvalue()).decode()
    # Escaped, so that text from a log or a file name stays text.
    template = jinja2.Template(Path(__file__).with_name("report.html.jinja").read_text(), autoescape=True)
    parts = {"title": title, "told": told, "notes": notes, "tables": tables, "figures": list(images.items())}
    html = template.render(**parts, describe=_in_words, label=sentences.label)
    path.write_text(html, encoding="utf-8", errors="replace")


def _in_words(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, dict):  # a rate
        low, high = value["ci95"]
        interval = f" ({100 * low:.0f} to {high:.0%})" if value["of"] > 1 else ""
        return f"{value['count']} of {value['of']}{interval}"
    return "-" if value is None else f"{value:.1f}" if isinstance(value, float) else str(value)


def write_record(folder: Path, title: str, record: FlightRecord, tolerance_m: float) -> list[str]:
    """Returns the story of the flight."""
    notes = [f"Lines of the record that could not be read: {record.damaged_lines}."] if record.damaged_lines else []
    drills = score_drills(record, tolerance_m)
    told, origin_told = [*sentences.record_sentences(record), *drill_sentences(drills, tolerance_m)], []
    if origin := record.origin:
        geojson.of_record(record, origin).write(folder / "flight.geojson")
        origin_told.append("The map's origin is at latitude {:.6f}°, longitude {:.6f}°.".format(*record.origin_deg))
    timeline = figures.record_timeline(record.moments)
    pictures = {"Map": flight_map.draw(record), "Timeline (shaded: GPS distrusted)": timeline}
    tables = {"Drills": [drill._asdict() for drill in drills]} if drills else {}
    tables["Decisions"] = sentences.decisions(record.moments)
    write_html(folder / "report.html", title, told + origin_told, notes, tables, pictures)
    return told


def write_flights(folder: Path, title: str, result: dict[str, Any], scenario: Scenario, samples: list[Sample]) -> None:
    """`scenario` and `samples` are those of the first run."""
    (folder / "result.json").write_text(json.dumps(result, indent=1) + "\n")
    _write_trace(folder / "trace.csv", samples)
    groups = {"product": result, **result.get("baselines", {})}
    summary = [
        {"": sentences.label(key), **{name: group["summary"][key] for name, group in groups.items()}}
        for key in result["summary"]
    ]
    first, record, pictures = result["runs"][0], _as_recorded(scenario, samples), {}
    if samples:
        pictures["Map"] = flight_map.draw(record, _reality(scenario, samples))
        timeline = figures.flight_timeline(samples, scenario.flight_parameters().tolerance_m)
        pictures["Timeline (shaded: GPS distrusted)"] = timeline
    if len(result["runs"]) > 1:
        pictures["All runs"] = figures.campaign_spread({name: group["runs"] for name, group in groups.items()})
    told = sentences.run_sentences(first)
    tables = {"Decisions": sentences.decisions(record.moments), "Stays in a zone": first["encounters"]}
    if len(result["runs"]) > 1:
        told = [*sentences.campaign_sentences(result["summary"]), f"Seed {first['seed']} is the one shown.", *told]
        tables = {"Summary (in brackets: the 95% interval)": summary, **tables}
    elif len(groups) > 1:
        tables = {"Summary": summary, **tables}
    write_html(folder / "report.html", title, told, [], tables, pictures)


def write_simulated_record(folder: Path, scenario: Scenario, samples: list[Sample]) -> None:
    """As the nodes would have kept it: each second, and each change of mode or of GPS's state."""
    record = _as_recorded(scenario, samples)
    runs = groupby(record.moments, lambda moment: (moment.time_s // 1, moment.mode, moment.integrity))
    save_record(folder / "flights" / "simulated.jsonl", replace(record, moments=[next(run) for _, run in runs]))


def _as_recorded(scenario: Scenario, samples: list[Sample]) -> FlightRecord:
    moments = [
        Moment.of(s.truth.time_s, s.estimate, s.mode, s.cause, s.truth.height_m)._replace(gps_m=s.gps_m)
        for s in samples
    ]
    zones = {zone.entered_s: zone for sample in samples if not sample.estimate.alarm for zone in sample.zones}
    planned_m = [stop.position_m for stop in scenario.stops] or [complex(*scenario.goal)]
    return FlightRecord(
        moments,
        {entered_s: RecordedZone.of(zone) for entered_s, zone in zones.items()},
        [sample.truth.position_m for sample in samples[:1]] + planned_m,
        [area.corners_m.tolist() for area in scenario.flight_plan().fence(ORIGIN).areas],
        "simulated",
        [ORIGIN.latitude_deg, ORIGIN.longitude_deg],
        landed=any(sample.truth.height_m <= TOUCHDOWN_M for sample in samples[-1:]),
    )


def _reality(scenario: Scenario, samples: list[Sample]) -> flight_map.Reality:
    """A moving zone is shown where it was when the vehicle came nearest."""
    truths, zones = [sample.truth for sample in samples], []
    for index, spoofer in enumerate(scenario.spoofers):
        nearest = min(truths, key=lambda truth: abs(truth.position_m - truth.spoofers_m[index]))
        zones.append((nearest.spoofers_m[index], spoofer.range))
    return flight_map.Reality([truth.position_m for truth in truths], zones)


def _write_trace(path: Path, samples: list[Sample]) -> None:
    with path.open("w", newline="") as file:
        writer = csv.writer(file)
        places = [f"{what}_{axis}_m" for what in ("true", "estimate", "gps") for axis in ("east", "north")]
        writer.writerow(
            ["time_s", *places, "error_bound_m", "statistic", "threshold", "gps_trusted", "in_zone", "mode", "cause"]
        )
        for sample in samples:
            estimate, gps_m = sample.estimate, sample.gps_m
            numbers = [sample.truth.time_s]
            for point_m in (
                sample.truth.position_m,
                estimate.position_m,
                complex("nan+nanj") if gps_m is None else gps_m,
            ):
                numbers += [point_m.real, point_m.imag]
            numbers += [estimate.error_bound_m, estimate.statistic, estimate.threshold]
            flags = [int(estimate.alarm is None), int(any(sample.truth.inside))]
            writer.writerow([*(f"{number:.3f}" for number in numbers), *flags, sample.mode.value, sample.cause])
