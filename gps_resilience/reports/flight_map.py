"""The map that opens the report of a flight, simulated or real."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from gps_resilience.recording.record import FlightRecord, Moment
from gps_resilience.reports.figures import ESTIMATE, GPS, LIMIT, TRUE, plot_plane
from gps_resilience.reports.sentences import turning_points

PLAN, BELIEF = "#009e73", "#7b3294"
MOST_NUMBERS = 40
MARGIN_M = 12.0
WIDEST_FENCE = 3.0  # times the flight; a wider one would leave the track too small
APART_SHARE = 0.045  # of the map's width: numbers that are closer than this share a label
SPOTS = np.outer(np.arange(1.5, 9), np.exp(-2j * np.pi * np.arange(16) / 16)).ravel()  # in such widths


class Reality(NamedTuple):
    """What only a simulator knows."""

    track_m: list[complex]
    zones: list[tuple[complex, float]]  # centre and range


def draw(record: FlightRecord, reality: Reality | None = None) -> Figure:
    """The whole flight, and beside it the place of the first alarm if that would be too small to read."""
    places_m = [moment.position_m for moment in record.moments] + record.plan_m + (reality.track_m if reality else [])
    views = [_square_round(places_m)]
    fenced = _square_round(places_m + [corner_m for area in record.fence_m for corner_m in area])
    views = [fenced] if fenced[1] < WIDEST_FENCE * views[0][1] else views
    if alarmed_m := [moment.position_m for moment in record.moments if moment.is_alarm]:
        centre_m, half_m = _square_round(alarmed_m[:200])
        views += [(centre_m, half_m + MARGIN_M)] if half_m + MARGIN_M < views[0][1] / 2 else []
    taken = [(zone.centre_m, zone.range_m) for zone in record.zones.values()] + (reality.zones if reality else [])
    taken += [(moment.position_m, 0.0) for moment in record.moments[:: len(record.moments) // 200 + 1]]
    figure = Figure(figsize=(9.5, 5.4 if len(views) > 1 else 6.5), layout="constrained")
    for axes, (centre_m, half_m) in zip(figure.subplots(1, len(views), squeeze=False)[0], views):
        _draw_record(axes, record)
        if reality:
            _draw_reality(axes, reality)
        axes.set_xlim(centre_m.real - half_m, centre_m.real + half_m)
        axes.set_ylim(centre_m.imag - half_m, centre_m.imag + half_m)
        _number_decisions(axes, turning_points(record.moments)[:MOST_NUMBERS], 2 * half_m * APART_SHARE, taken)
    labelled = dict(zip(*figure.axes[0].get_legend_handles_labels()[::-1]))
    figure.legend(labelled.values(), labelled.keys(), loc="outside lower center", ncols=5, fontsize=9, frameon=False)
    return figure


def _square_round(places_m: list[complex]) -> tuple[complex, float]:
    """Its centre, and half its side."""
    points_m = np.array(places_m)
    points_m = np.append(points_m[np.isfinite(points_m)], [] if np.isfinite(points_m).any() else [0j])
    low_m, high_m = (complex(pick(points_m.real), pick(points_m.imag)) for pick in (np.min, np.max))
    size_m = high_m - low_m
    return (low_m + high_m) / 2, 0.55 * max(size_m.real, size_m.imag) + MARGIN_M


def _draw_record(axes: Axes, record: FlightRecord) -> None:
    if record.plan_m:
        plot_plane(axes, record.plan_m, "o:", color=PLAN, ms=4, label="planned")
    for corners_m in filter(None, record.fence_m):
        plot_plane(axes, [*corners_m, corners_m[0]], "-.", color=LIMIT, label="fence")
    plot_plane(axes, [moment.gps_m for moment in record.moments], ".", color=GPS, ms=2.5, label="GPS")
    track_m = [moment.position_m for moment in record.moments]
    plot_plane(axes, track_m, "-", color=ESTIMATE, lw=1.3, zorder=3, label="flown, as believed")
    for zone in record.zones.values():
        _disc(axes, zone.centre_m, zone.range_m, fill=False, ls="--", color=BELIEF, label="zone, as believed")
        if zone.transmitter_m is not None:
            plot_plane(axes, [zone.transmitter_m], "+", color=BELIEF, ms=9, label="transmitter, as believed")
            if zone.radius_m:
                _disc(axes, zone.transmitter_m, zone.radius_m, fill=False, ls=":", color=BELIEF, label="its 95% region")


def _draw_reality(axes: Axes, reality: Reality) -> None:
    plot_plane(axes, reality.track_m, "-", color=TRUE, lw=2.6, zorder=2, label="flown, in truth")
    for centre_m, range_m in reality.zones:
        _disc(axes, centre_m, range_m, color=GPS, alpha=0.12, label="its true mean range")
        plot_plane(axes, [centre_m], "x", color=GPS, label="transmitter, in truth")


def _disc(axes: Axes, centre_m: complex, radius_m: float, **style: Any) -> None:
    axes.add_patch(Circle((centre_m.real, centre_m.imag), radius_m, **style))


def _number_decisions(axes: Axes, moments: list[Moment], apart_m: float, taken: list[tuple[complex, float]]) -> None:
    labels: dict[complex, list[str]] = {}
    for number, moment in enumerate(moments, 1):
        at_m = next((at_m for at_m in labels if abs(at_m - moment.position_m) < apart_m), moment.position_m)
        labels.setdefault(at_m, []).append(str(number))
    box = {"boxstyle": "round,pad=0.15", "facecolor": "white", "edgecolor": LIMIT, "alpha": 0.85}
    line = {"arrowstyle": "-", "color": LIMIT, "shrinkB": 0, "lw": 0.6}
    (west_m, east_m), (south_m, north_m) = axes.get_xlim(), axes.get_ylim()
    for at_m, numbers in labels.items():
        # The nearest spot that is in view, and clear of the zones, the track and the other labels.
        spots_m = at_m + apart_m * SPOTS
        covered = sum(np.abs(spots_m - centre_m) < radius_m + apart_m for centre_m, radius_m in taken)
        in_view = (abs(spots_m.real - (west_m + east_m) / 2) < (east_m - west_m) / 2 - apart_m) & (
            abs(spots_m.imag - (south_m + north_m) / 2) < (north_m - south_m) / 2 - apart_m
        )
        spot_m = complex(spots_m[np.argmin(covered + len(taken) * ~in_view)])
        taken = [*taken, (spot_m, apart_m * len(numbers) / 3)]
        place, spot = (at_m.real, at_m.imag), (spot_m.real, spot_m.imag)
        axes.annotate(", ".join(numbers), place, spot, ha="center", va="center", size=8, bbox=box, arrowprops=line)
