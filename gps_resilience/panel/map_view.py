"""The vehicle, its bound, the mission and the zones, with north up."""

import cmath
import math
from collections.abc import Sequence
from itertools import groupby
from typing import Any

from gps_resilience.panel.qt import QtCore, QtGui, QtWidgets
from gps_resilience.panel.vehicle_view import VehicleView

PAPER, INK, MISSION, ESTIMATE, TROUBLE, REGION = "#fafafa", "#444444", "#009e73", "#0072b2", "#d55e00", "#7b3294"
KEY = (
    (ESTIMATE, "● vehicle, with its 99% bound"),
    (TROUBLE, "✕ GPS, when distrusted"),
    (MISSION, "-- mission"),
    (TROUBLE, "◯ zone, as it may be"),
    (REGION, "◌ transmitter, 95%"),
)
LEAST_SPAN_M, MARGIN, EDGE_PX = 60.0, 1.35, 12
ZOOMS, ZOOM_STEP = (0.2, 50.0), 1.25
Qt = QtCore.Qt


class MapView(QtWidgets.QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.view, self.is_live = VehicleView(), False
        self._zoom, self._centre_m, self._px_per_m = 1.0, 0j, 1.0
        self.setMinimumSize(260, 260)
        self.setToolTip("Turn the wheel to zoom on the vehicle")

    def wheelEvent(self, event: Any) -> None:
        self._zoom = min(max(self._zoom * ZOOM_STEP ** (event.angleDelta().y() / 120), ZOOMS[0]), ZOOMS[1])
        self.update()

    def paintEvent(self, _: Any) -> None:
        painter = QtGui.QPainter(self)
        painter.setRenderHint(QtGui.QPainter.RenderHint.Antialiasing)
        painter.fillRect(self.rect(), QtGui.QColor(PAPER))
        if self.view.estimate and cmath.isfinite(self.view.position_m):
            painter.setOpacity(1.0 if self.is_live else 0.35)
            self._frame()
            self._draw_ground(painter)
            self._draw_vehicle(painter)
            self._draw_key(painter)
        painter.end()

    def to_screen(self, place_m: complex) -> Any:
        offset_px = (place_m - self._centre_m) * self._px_per_m
        return QtCore.QPointF(self.width() / 2 + offset_px.real, self.height() / 2 - offset_px.imag)

    def _frame(self) -> None:
        view, bound_m = self.view, complex(1, 1) * self.view.estimate["error_bound_m"]
        places_m = [view.position_m + bound_m, view.position_m - bound_m, *view.mission_m]
        places_m += [place_m for place_m, _ in view.trail]
        east_m, north_m = [place_m.real for place_m in places_m], [place_m.imag for place_m in places_m]
        middle_m = complex(max(east_m) + min(east_m), max(north_m) + min(north_m)) / 2
        spans_m = (MARGIN * max(max(axis_m) - min(axis_m), LEAST_SPAN_M) for axis_m in (east_m, north_m))
        self._px_per_m = self._zoom * min(self.width() / next(spans_m), self.height() / next(spans_m))
        self._centre_m = view.position_m + (middle_m - view.position_m) / max(self._zoom, 1.0) ** 2

    def _line(self, painter: Any, places_m: Sequence[complex], colour: str, width: float, dashed: bool = False) -> None:
        painter.setPen(_pen(colour, width, dashed))
        painter.drawPolyline(QtGui.QPolygonF([self.to_screen(place_m) for place_m in places_m]))

    def _disc(self, painter: Any, centre_m: complex, radius_px: float, colour: str, opacity: float, pen: Any) -> None:
        fill = QtGui.QColor(colour)
        fill.setAlphaF(opacity)
        painter.setPen(pen)
        painter.setBrush(fill)
        painter.drawEllipse(self.to_screen(centre_m), radius_px, radius_px)

    def _draw_ground(self, painter: Any) -> None:
        view, no_pen = self.view, Qt.PenStyle.NoPen
        for centre_m, range_m in view.zones:
            self._disc(painter, centre_m, range_m * self._px_per_m, TROUBLE, 0.05, no_pen)
        for centre_m, radius_m in view.transmitters:
            self._disc(painter, centre_m, radius_m * self._px_per_m, REGION, 0.0, _pen(REGION, 1.5, dashed=True))
        for corners_m in view.fences_m:
            self._line(painter, corners_m, INK, 1.0)
        self._line(painter, view.mission_m, MISSION, 1.5, dashed=True)
        for place_m in view.mission_m:
            self._disc(painter, place_m, 3.0, MISSION, 1.0, no_pen)
        last_m: list[complex] = []
        for trusted, stretch in groupby(view.trail, lambda entry: entry[1]):
            last_m = last_m[-1:] + [place_m for place_m, _ in stretch]
            self._line(painter, last_m, ESTIMATE if trusted else TROUBLE, 2.0)

    def _draw_vehicle(self, painter: Any) -> None:
        view, at_m = self.view, self.view.position_m
        self._disc(painter, at_m, view.estimate["error_bound_m"] * self._px_per_m, ESTIMATE, 0.2, _pen(ESTIMATE, 1.0))
        if view.estimate["alarm"]:
            self._line(painter, view.escape_m, INK, 1.5, dashed=True)
            if view.gps_m is not None:
                for arm_m in (5 / self._px_per_m * turn for turn in (1 + 1j, 1 - 1j)):
                    self._line(painter, [view.gps_m - arm_m, view.gps_m + arm_m], TROUBLE, 2.5)
        self._disc(painter, at_m, 5.0, ESTIMATE, 1.0, _pen(PAPER, 1.5))

    def _draw_key(self, painter: Any) -> None:
        line_px, bottom_px = painter.fontMetrics().height(), self.height() - EDGE_PX
        for row, (colour, text) in enumerate(KEY, 1):
            painter.setPen(QtGui.QColor(colour))
            painter.drawText(EDGE_PX, row * line_px + EDGE_PX // 2, text)
        most_m = self.width() / 4 / self._px_per_m
        decade_m = 10 ** math.floor(math.log10(most_m))
        bar_m = max(step * decade_m for step in (1, 2, 5) if step * decade_m <= most_m)
        painter.setPen(_pen(INK, 2.0))
        painter.drawLine(EDGE_PX, bottom_px, EDGE_PX + round(bar_m * self._px_per_m), bottom_px)
        painter.drawText(EDGE_PX, bottom_px - 6, f"{bar_m:g} m; north is up")


def _pen(colour: str, width: float, dashed: bool = False) -> Any:
    return QtGui.QPen(QtGui.QColor(colour), width, Qt.PenStyle.DashLine if dashed else Qt.PenStyle.SolidLine)
