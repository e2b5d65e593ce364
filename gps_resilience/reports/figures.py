"""The pictures in the reports."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gps_resilience.flight_record import Moment
from gps_resilience.radio.sky import strength_dbhz
from gps_resilience.records import Estimate, GpsFix, Mode, Sky
from gps_resilience.sim.scores.scoring import Sample, locate

TRUE, ESTIMATE, GPS, LIMIT = "#222222", "#0072b2", "#d55e00", "#777777"


def _panels(count: int) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(9.5, 2.0 * count), layout="constrained")
    axes = list(figure.subplots(count, sharex=True, squeeze=False)[:, 0])
    axes[-1].set_xlabel("time (s)")
    return figure, axes


def plot_plane(axes: Axes, points_m: Sequence[complex | None], style: str, **options: Any) -> None:
    known = np.array([point for point in points_m if point is not None], complex)
    axes.plot(known.real, known.imag, style, **options)
    axes.set(xlabel="east (m)", ylabel="north (m)", aspect="equal")


def _shade(axes: Axes, times_s: list[float], alarmed: list[bool]) -> None:
    axes.fill_between(times_s, 0, 1, where=alarmed, color=GPS, alpha=0.12, lw=0, transform=axes.get_xaxis_transform())


def _evidence(axes: list[Axes], times_s: list[float], estimates: list[Estimate]) -> None:
    """The attack estimate and the detector on the first two panels; the alarms shaded on all."""
    attack_m = np.array([estimate.attack_m for estimate in estimates])
    axes[0].plot(times_s, attack_m.real, color=ESTIMATE, label="east")
    axes[0].plot(times_s, attack_m.imag, color=GPS, label="north")
    axes[0].set_ylabel("attack estimate (m)")
    axes[1].plot(times_s, [estimate.statistic for estimate in estimates], color=ESTIMATE, label="statistic")
    axes[1].plot(times_s, [estimate.threshold for estimate in estimates], "--", color=LIMIT, label="threshold")
    axes[1].set_yscale("symlog", linthresh=10)
    axes[1].set(ylabel="detector", ylim=(0, None))
    alarmed = [estimate.alarm is not None for estimate in estimates]
    for panel in axes:
        _shade(panel, times_s, alarmed)
        if panel.get_legend_handles_labels()[0]:
            panel.legend(loc="upper left", fontsize=8)


def record_timeline(moments: list[Moment]) -> Figure:
    figure, axes = _panels(4)
    times_s = [moment.time_s for moment in moments]
    offsets_m = [np.nan if moment.gps_m is None else abs(moment.gps_m - moment.position_m) for moment in moments]
    for panel, label, values in (
        (axes[0], "GPS offset (m)", offsets_m),
        (axes[1], "detector", [moment.statistic for moment in moments]),
        (axes[2], "99% error bound (m)", [moment.error_bound_m for moment in moments]),
        (axes[3], "speed (m/s)", [moment.speed_mps for moment in moments]),
    ):
        panel.plot(times_s, values, color=ESTIMATE)
        panel.set(ylabel=label, ylim=(0, None))
        _shade(panel, times_s, [moment.is_alarm for moment in moments])
    return figure


def flight_timeline(samples: list[Sample], tolerance_m: float) -> Figure:
    figure, axes = _panels(5)
    times_s = [sample.truth.time_s for sample in samples]
    spoofers = range(len(samples[0].truth.inside))
    misses_m = [
        min(filter(None, (locate(sample, index)[0] for index in spoofers)), default=np.nan) for sample in samples
    ]
    axes[2].plot(times_s, misses_m, color=ESTIMATE)
    axes[2].set(ylabel="tracker error (m)", ylim=(0, None))
    axes[3].plot(times_s, [sample.error_m for sample in samples], color=TRUE, label="true error")
    axes[3].plot(times_s, [sample.estimate.error_bound_m for sample in samples], color=ESTIMATE, label="99% bound")
    axes[3].axhline(tolerance_m, ls="--", color=LIMIT, label="tolerance")
    axes[3].set(ylabel="position error (m)", ylim=(0, None))
    modes = [mode for mode in Mode if any(sample.mode is mode for sample in samples)]
    axes[4].step(times_s, [modes.index(sample.mode) for sample in samples], where="post", color=TRUE)
    axes[4].set_yticks(range(len(modes)), [mode.value for mode in modes])
    _evidence(axes, times_s, [sample.estimate for sample in samples])
    return figure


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
    figure, axes = _panels(4)
    times_s, fix_s = [estimate.time_s for estimate in estimates], [fix.time_s for fix in fixes]
    axes[2].plot(fix_s, [fix.noise_level for fix in fixes], color=GPS, label="noise level")
    axes[2].plot(fix_s, [fix.satellites for fix in fixes], color=ESTIMATE, label="satellites")
    axes[2].set_ylabel("receiver")
    axes[3].semilogy(times_s, [estimate.error_bound_m for estimate in estimates], color=ESTIMATE)
    axes[3].set_ylabel("99% error bound (m)")
    _evidence(axes, times_s, estimates)
    return figure


def radio_timeline(
    signals: list[tuple[float, float]], skies: list[Sky], fixes: list[GpsFix], alarms: list[dict[str, Any]]
) -> Figure:
    panels: dict[str, dict[str, list[tuple[float, float]]]] = {"power over the quiet level (dB)": {"": signals}}
    by_name = panels["best C/N0 (dB-Hz)"] = {}
    for sky in skies:
        for each in filter(lambda each: each.levels_dbhz, sky.constellations):
            by_name.setdefault(each.name, []).append((sky.time_s, strength_dbhz(each)))
    panels["satellites used"] = {"": [(fix.time_s, fix.satellites) for fix in fixes if fix.satellites]}
    panels["has a fix"] = {"": [(fix.time_s, fix.position_m is not None) for fix in fixes]}
    panels = {label: lines for label, lines in panels.items() if sum(map(len, lines.values())) > 1}
    figure, axes = _panels(max(len(panels), 1))
    for panel, (label, lines) in zip(axes, panels.items()):
        for name, points in lines.items():
            panel.plot(*zip(*points), lw=0.9, label=name)
        panel.set(ylabel=label, xlim=panel.get_xlim())
        for alarm in alarms:
            panel.axvspan(alarm["start_s"], alarm["end_s"] or panel.get_xlim()[1], color=GPS, alpha=0.12, lw=0)
        if len(lines) > 1:
            panel.legend(loc="lower left", fontsize=8, ncols=4)
    return figure
