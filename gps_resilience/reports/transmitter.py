"""The report of where a transmitter is, for whoever is to look for it."""

from pathlib import Path

from matplotlib.figure import Figure
from matplotlib.patches import Circle

from gps_resilience.px4.frames import MapOrigin
from gps_resilience.reports.figures import plot_plane
from gps_resilience.reports.flight_map import BELIEF
from gps_resilience.reports.geojson import GeoJson
from gps_resilience.reports.pages import write_html
from gps_resilience.tracking.locator import Bearing
from gps_resilience.tracking.signal_grid import SignalCells


def write_transmitter(
    folder: Path,
    title: str,
    sentences: list[str],
    notes: list[str],
    found: Bearing,
    at: SignalCells,
    origin: MapOrigin | None,
) -> None:
    if origin:
        place = f"latitude {origin.latitude_deg:.6f}°, longitude {origin.longitude_deg:.6f}°"
        sentences, shapes = [*sentences, f"The map's origin is at {place}."], GeoJson(origin)
        shapes.disc(found.centre_m, found.radius_m, name="transmitter, 95% region")
        shapes.point(found.loudest_m, name="loudest place flown")
        shapes.write(folder / "transmitter.geojson")
    write_html(folder / "report.html", title, sentences, notes, {}, {"Map": _map(found, at)})


def _map(found: Bearing, at: SignalCells) -> Figure:
    figure = Figure(figsize=(9.5, 7), layout="constrained")
    axes, centre = figure.subplots(), (found.centre_m.real, found.centre_m.imag)
    dots = axes.scatter(at.positions_m.real, at.positions_m.imag, 22, at.levels_db - at.levels_db.max(), cmap="viridis")
    figure.colorbar(dots, label="signal along the flight (dB under the loudest)", shrink=0.7)
    axes.add_patch(Circle(centre, found.radius_m, fill=False, ls="--", lw=1.5, color=BELIEF, label="95% region"))
    plot_plane(axes, [found.loudest_m], "k*", ms=9, label="loudest place flown")
    if found.is_placed:
        plot_plane(axes, [found.centre_m], "+", color="red", ms=14, mew=2, label="likeliest place")
    axes.set_adjustable("datalim")
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    return figure
