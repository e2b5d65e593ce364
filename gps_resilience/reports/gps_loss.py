"""The report of `check`: the route, coloured by where a loss of GPS on it would end."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from gps_resilience.reports.figures import GPS, LIMIT, TRUE, plot_plane
from gps_resilience.reports.flight_map import PLAN
from gps_resilience.reports.pages import write_html
from gps_resilience.sim.gps_loss import Course, Loss

Point = dict[str, Any]


def write_check(
    folder: Path,
    title: str,
    sentences: list[str],
    notes: list[str],
    course: Course,
    losses: list[Loss],
    points: list[Point],
) -> None:
    picture = {"The route, and where each loss of GPS ends": _map(course, losses, points)}
    write_html(folder / "report.html", title, sentences, notes, {"Each loss": points}, picture)


def _map(course: Course, losses: list[Loss], points: list[Point]) -> Figure:
    figure = Figure(figsize=(9.5, 7), layout="constrained")
    axes, track_m = figure.subplots(), np.array(course.track_m)
    nearest = np.abs(np.subtract.outer(course.times_s, [loss.time_s for loss in losses])).argmin(axis=1)
    is_ok = np.array([point["ok"] for point in points])[nearest]
    for shown, colour, label in ((is_ok, PLAN, "within the limit"), (~is_ok, GPS, "beyond the limit")):
        plot_plane(axes, np.where(shown, track_m, np.nan).tolist(), "-", color=colour, lw=3, label=label)
    for loss, point in zip(losses, points):
        plot_plane(axes, [loss.place_m, loss.landing_m], ":", color=LIMIT, lw=0.6)
        place = loss.place_m.real, loss.place_m.imag
        axes.annotate(f"{point['end_miss_m']:.0f} m", place, (4, 4), textcoords="offset points", size=8)
    plot_plane(axes, [loss.place_m for loss in losses], ".", color=TRUE, label="GPS is lost")
    plot_plane(axes, [loss.landing_m for loss in losses], "x", color=TRUE, label="a simulated landing")
    plot_plane(axes, course.ends_m, "s", color=LIMIT, mfc="none", ms=10, label="home, end or rally point")
    axes.set_adjustable("datalim")
    figure.legend(loc="outside lower center", ncols=5, fontsize=9, frameon=False)
    return figure
