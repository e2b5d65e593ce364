"""The pictures in the reports."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gps_resilience.radio.sky import strength_dbhz
from gps_resilience.recording.record import Moment
from gps_resilience.records import Estimate, GpsFix, Mode, Sky
from gps_resilience.sim.scores.scoring import Sample, locate

TRUE, ESTIMATE, GPS, LIMIT = "#222222", "#0072b2", "#d55e00", "#777777"
COLOURS, LIMITS = (ESTIMATE, GPS, "#009e73", TRUE), ("threshold", "tolerance")
SIGNAL = "signal over quiet (dB)"


def plot_plane(axes: Axes, points_m: Sequence[complex | None], style: str, **options: Any) -> None:
    known = np.array([point for point in points_m if point is not None], complex)
    axes.plot(known.real, known.imag, style, **options)
    axes.set(xlabel="east (m)", ylabel="north (m)", aspect="equal")


class Panel(NamedTuple):
    label: str
    lines: dict[str, Any]  # values, or with times of their own, pairs of time and value
    scale: str = "linear"
    ticks: Sequence[str] = ()


def _timeline(times_s: list[float], shaded_s: list[tuple[float, float]], panels: list[Panel]) -> Figure:
    """A panel with nothing to show is left out."""
    shown = []
    for panel in panels:
        lines = {name: np.array(line, float) for name, line in panel.lines.items()}
        lines = {
            name: line.T if line.ndim == 2 else np.array([times_s, line]) for name, line in lines.items() if len(line)
        }
        if lines := {name: line for name, line in lines.items() if np.nan_to_num(line[1]).any() or panel.ticks}:
            shown.append(panel._replace(lines=lines))
    figure = Figure(figsize=(9.5, 0.5 + 1.8 * len(shown)), layout="constrained")
    for axes, panel in zip(figure.subplots(max(len(shown), 1), sharex=True, squeeze=False)[:, 0], shown):
        for (name, line), colour in zip(panel.lines.items(), COLOURS):
            style = "steps-post" if panel.ticks else "default"
            axes.plot(
                *line,
                "--" if name in LIMITS else "-",
                color=LIMIT if name in LIMITS else colour,
                lw=1.1,
                label=name,
                ds=style,
            )
        axes.set_yscale(panel.scale, **({"linthresh": 10} if panel.scale == "symlog" else {}))
        axes.set(ylabel=panel.label, xlim=axes.get_xlim(), xlabel="time (s)" * (panel is shown[-1]))
        if panel.ticks:
            axes.set_yticks(range(len(panel.ticks)), panel.ticks)
        for start_s, end_s in shaded_s:
            axes.axvspan(start_s, min(end_s, axes.get_xlim()[1]), color=GPS, alpha=0.12, lw=0)
        if len(panel.lines) > 1 or "" not in panel.lines:
            axes.legend(loc="upper left", bbox_to_anchor=(1, 1), fontsize=8, frameon=False)
    return figure


def _spans(times_s: list[float], alarmed: list[bool]) -> list[tuple[float, float]]:
    edges = np.flatnonzero(np.diff(alarmed, prepend=False, append=False)).clip(max=len(times_s) - 1)
    return [(times_s[start], times_s[end]) for start, end in edges.reshape(-1, 2).tolist()]


def _of_estimates(times_s: list[float], estimates: list[Estimate], panels: list[Panel]) -> Figure:
    """The attack estimate and the detector come first."""
    attack_m, signal_db = np.array([each.attack_m for each in estimates]), [each.signal_excess_db for each in estimates]
    detector = {
        "statistic": [each.statistic for each in estimates],
        "threshold": [each.threshold for each in estimates],
    }
    evidence = [
        Panel("GPS less estimate (m)", {"east": attack_m.real, "north": attack_m.imag}),
        Panel("detector", detector, "symlog"),
        Panel(SIGNAL, {"": signal_db}),
    ]
    return _timeline(times_s, _spans(times_s, [each.alarm is not None for each in estimates]), evidence + panels)


def record_timeline(moments: list[Moment]) -> Figure:
    times_s = [moment.time_s for moment in moments]
    values = {
        "GPS offset (m)": [None if each.gps_m is None else abs(each.gps_m - each.position_m) for each in moments],
        "detector": [each.statistic for each in moments],
        SIGNAL: [each.signal and each.signal.level_db - each.signal.floor_db for each in moments],
        "99% error bound (m)": [each.error_bound_m for each in moments],
        "speed (m/s)": [each.speed_mps for each in moments],
        "height (m)": [each.height_m for each in moments],
    }
    panels = [Panel(label, {"": line}) for label, line in values.items()]
    drills = [moment.drill for moment in moments]
    scores = {"error": [each and each.error_m for each in drills], "bound": [each and each.bound_m for each in drills]}
    panels.insert(0, Panel("drill, against true GPS (m)", scores))
    return _timeline(times_s, _spans(times_s, [moment.is_alarm for moment in moments]), panels)


def flight_timeline(samples: list[Sample], tolerance_m: float) -> Figure:
    spoofers = range(len(samples[0].truth.inside))
    misses_m = [min(filter(None, (locate(sample, index)[0] for index in spoofers)), default=None) for sample in samples]
    errors_m = {
        "true error": [sample.error_m for sample in samples],
        "99% bound": [sample.estimate.error_bound_m for sample in samples],
        "tolerance": [tolerance_m] * len(samples),
    }
    modes = [mode for mode in Mode if any(sample.mode is mode for sample in samples)]
    panels = [
        Panel("transmitter's error (m)", {"": misses_m}),
        Panel("position error (m)", errors_m),
        Panel("height (m)", {"": [round(sample.truth.height_m, 1) for sample in samples]}),
        Panel("", {"": [modes.index(sample.mode) for sample in samples]}, ticks=[mode.value for mode in modes]),
    ]
    return _of_estimates([sample.truth.time_s for sample in samples], [sample.estimate for sample in samples], panels)


def campaign_spread(runs_by_strategy: dict[str, list[dict[str, Any]]]) -> Figure:
    figure = Figure(figsize=(9.5, 3.2), layout="constrained")
    labels = ("flight time (s)", "stay less escape time (s)", "largest error in a stay (m)")
    axes = figure.subplots(1, 3, sharey=True)
    axes[2].set_xscale("log")  # before plotting, or an empty panel keeps linear limits that span zero
    for strategy, runs in runs_by_strategy.items():
        stays = [stay for run in runs for stay in run["encounters"]]
        series = (
            [run["flight_time_s"] for run in runs if run["reached_goal"]],
            [s["left_s"] - s["entered_s"] - s["escape_time_s"] for s in stays if s["left_s"] is not None],
            [stay["max_error_m"] for stay in stays],
        )
        for panel, label, values in zip(axes, labels, series):
            panel.step(
                sorted(values), np.arange(1, len(values) + 1) / max(len(values), 1), where="post", label=strategy
            )
            panel.set_xlabel(label)
    axes[0].set_ylabel("share at or below")
    axes[0].legend(fontsize=8)
    axes[1].axvline(0, ls="--", color=LIMIT)
    return figure


def replay_track(estimates: list[Estimate], fixes: list[GpsFix]) -> Figure:
    figure = Figure(figsize=(7, 5.5), layout="constrained")
    axes = figure.subplots()
    plot_plane(axes, [fix.position_m for fix in fixes], ".", color=GPS, ms=4, label="GPS")
    plot_plane(axes, [e.position_m for e in estimates if not e.alarm], ".", color=ESTIMATE, ms=1.5, label="estimate")
    plot_plane(axes, [e.position_m for e in estimates if e.alarm], ".", color=TRUE, ms=1.5, label="dead reckoning")
    axes.set_adjustable("datalim")
    axes.legend(fontsize=8)
    return figure


def replay_timeline(estimates: list[Estimate], fixes: list[GpsFix]) -> Figure:
    panels = [
        Panel("receiver's noise", {"": [(fix.time_s, fix.noise_level) for fix in fixes]}),
        Panel("satellites used", {"": [(fix.time_s, fix.satellites) for fix in fixes]}),
        Panel("GPS height (m)", {"": [(fix.time_s, fix.height_m) for fix in fixes]}),
        Panel("99% error bound (m)", {"": [estimate.error_bound_m for estimate in estimates]}, "log"),
    ]
    return _of_estimates([estimate.time_s for estimate in estimates], estimates, panels)


def radio_timeline(
    signals: list[tuple[float, float]], skies: list[Sky], fixes: list[GpsFix], alarms: list[dict[str, Any]]
) -> Figure:
    by_name: dict[str, list[tuple[float, float]]] = {}
    for sky in skies:
        for each in filter(lambda each: each.levels_dbhz, sky.constellations):
            by_name.setdefault(each.name, []).append((sky.time_s, strength_dbhz(each)))
    panels = [
        Panel("best C/N0 (dB-Hz)", by_name),
        Panel(SIGNAL, {"": signals}),
        Panel("satellites used", {"": [(fix.time_s, fix.satellites) for fix in fixes]}),
        Panel("", {"": [(fix.time_s, fix.position_m is not None) for fix in fixes]}, ticks=("no fix", "fix")),
    ]
    return _timeline([], [(alarm["start_s"], alarm["end_s"] or np.inf) for alarm in alarms], panels)
