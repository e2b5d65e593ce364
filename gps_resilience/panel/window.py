"""The panel: four answers, the map, and the buttons that end an alarm, confirm a pad and run a drill."""

import html
import time
from typing import Any

from gps_resilience.panel.feed import CONFIRM_PAD, START_DRILL, STOP_DRILL, TRUST, Feed
from gps_resilience.panel.map_view import MapView
from gps_resilience.panel.qt import QtCore, QtWidgets
from gps_resilience.panel.vehicle_view import CAUTION, DANGER, GOOD, UNKNOWN, Answer

QUESTIONS = ("GPS", "Who is flying", "Time left", "Navigating by")
COLOURS = {
    GOOD: ("#d9f0e3", "#0b3d24"),
    CAUTION: ("#ffe9b3", "#4d3800"),
    DANGER: ("#b3261e", "#ffffff"),
    UNKNOWN: ("#dddddd", "#555555"),
}
PERIOD_MS, SEARCH_PERIOD_S, ANSWERS_PX = 200, 1.0, 340
TRUST_WARNING = (
    "GPS puts {vehicle} {apart_m:.0f} m from where the guard believes it to be.\n\n"
    "If the fixes are false, the vehicle will follow them. Go on only if you can see that it is where GPS says."
)
PAD_WARNING = (
    "Does {vehicle} stand on the surveyed pad of its parameter file?\n\n"
    "It will fly from there, whatever GPS says. If it stands elsewhere, the whole flight will be displaced."
)
DRILL_WARNING = "In an active drill the guard flies as if GPS had failed. Is a pilot ready, with room all round?"
Buttons = QtWidgets.QMessageBox.StandardButton


class Window(QtWidgets.QWidget):
    def __init__(self, context: Any, namespace: str = "", is_chosen: bool = False) -> None:
        """Unless the namespace `is_chosen`, it turns to the only vehicle that it finds."""
        super().__init__()
        self.setObjectName("GpsResiliencePanel")
        self.setWindowTitle("GPS resilience")
        self._context, self._is_chosen, self._searched_s = context, is_chosen, 0.0
        self.feed = Feed(context, namespace)
        self.vehicles, self.notice, self.map = QtWidgets.QComboBox(), _label(), MapView()
        self.tiles, self.trust = [_label() for _ in QUESTIONS], QtWidgets.QPushButton("Trust GPS…")
        self.pad, self.drill = QtWidgets.QPushButton("Confirm pad…"), QtWidgets.QPushButton()
        self.answer, self.question, self._asked = _label(), _question(self), ""  # the last is the service
        self._lay_out()
        self.vehicles.textActivated.connect(self.choose)
        self.trust.clicked.connect(lambda: self._ask(TRUST, "Trust GPS?", TRUST_WARNING))
        self.pad.clicked.connect(lambda: self._ask(CONFIRM_PAD, "Confirm the pad?", PAD_WARNING))
        self.drill.clicked.connect(self._toggle_drill)
        self.question.finished.connect(self._on_answer)
        self._timer = QtCore.QTimer(self)
        self._timer.timeout.connect(self.refresh)
        self._timer.start(PERIOD_MS)
        self.refresh()

    def _lay_out(self) -> None:
        self.notice.setStyleSheet("background: #222222; color: white; font-weight: bold; padding: 8px")
        side, chooser = QtWidgets.QWidget(), QtWidgets.QFormLayout()
        side.setFixedWidth(ANSWERS_PX)
        chooser.addRow("Vehicle", self.vehicles)
        column = QtWidgets.QVBoxLayout(side)
        column.setContentsMargins(0, 0, 0, 0)
        column.addLayout(chooser)
        for tile in self.tiles:
            column.addWidget(tile, 1)
        column.addWidget(self.trust)
        column.addWidget(self.pad)
        column.addWidget(self.drill)
        column.addWidget(self.answer)
        grid = QtWidgets.QGridLayout(self)
        grid.addWidget(self.notice, 0, 0, 1, 2)
        grid.addWidget(side, 1, 0)
        grid.addWidget(self.map, 1, 1)
        grid.setRowStretch(1, 1)

    def choose(self, namespace: str) -> None:
        self._is_chosen = True
        if namespace != self.feed.namespace:
            self.question.reject()
            self.feed, old = Feed(self._context, namespace), self.feed
            old.close()

    def refresh(self) -> None:
        if not self._context.ok():
            return
        self.feed.serve()
        if (now_s := time.monotonic()) - self._searched_s > SEARCH_PERIOD_S:
            self._searched_s = now_s
            self._list_vehicles(self.feed.vehicles())
        view = self.feed.view
        for tile, question, answer in zip(self.tiles, QUESTIONS, view.answers(now_s)):
            _show(tile, question, answer)
        self.notice.setText(html.escape(notice := view.notice(now_s)))
        self.notice.setVisible(bool(notice))
        self.trust.setEnabled(view.may_trust(now_s))
        if self.question.isVisible() and self._asked == TRUST and not view.may_trust(now_s):
            self.question.reject()  # or a late click would end the next alarm
        self.pad.setVisible(self.feed.offers(CONFIRM_PAD))
        self.pad.setEnabled(view.may_confirm_pad(now_s))
        self.drill.setVisible(self.feed.offers(START_DRILL))
        self.drill.setText("End drill" if view.estimate.get("drill") else "Start drill…")
        self.map.view, self.map.is_live = view, view.is_live(now_s)
        self.map.update()

    def _list_vehicles(self, found: list[str]) -> None:
        if len(found) == 1 and not self._is_chosen:
            self.choose(found[0])
        names = sorted({*found, self.feed.namespace})
        if names != [self.vehicles.itemText(index) for index in range(self.vehicles.count())]:
            self.vehicles.clear()
            self.vehicles.addItems(names)
        if not self.vehicles.view().isVisible():
            self.vehicles.setCurrentText(self.feed.namespace)

    def _ask(self, service: str, title: str, warning: str) -> None:
        view, self._asked = self.feed.view, service
        apart_m = abs(complex(*view.estimate.get("attack_m", (0, 0))))
        self.question.setWindowTitle(title)
        self.question.setText(warning.format(vehicle=self.feed.namespace.strip("/") or "the vehicle", apart_m=apart_m))
        self.question.open()

    def _on_answer(self, result: int) -> None:
        if result == Buttons.Yes:
            self._call(self._asked)

    def _toggle_drill(self) -> None:
        if self.feed.view.estimate.get("drill"):
            self._call(STOP_DRILL)
        else:
            self._ask(START_DRILL, "Start a drill?", DRILL_WARNING)

    def _call(self, service: str) -> None:
        self.answer.setText("Asked; no answer yet.")
        self.feed.call(service, lambda text: self.answer.setText(f"{time.strftime('%H:%M:%S')}: {html.escape(text)}."))

    def shut_down(self) -> None:
        self._timer.stop()
        self.feed.close()


def _question(parent: Any) -> Any:
    question = QtWidgets.QMessageBox(parent)
    question.setIcon(QtWidgets.QMessageBox.Icon.Warning)
    question.setStandardButtons(Buttons.Yes | Buttons.Cancel)
    question.setDefaultButton(Buttons.Cancel)
    return question


def _label() -> Any:
    label = QtWidgets.QLabel()
    label.setWordWrap(True)
    label.setTextFormat(QtCore.Qt.TextFormat.RichText)
    return label


def _show(tile: Any, question: str, answer: Answer) -> None:
    back, ink = COLOURS[answer.level]
    if tile.styleSheet() != (style := f"background: {back}; color: {ink}; border-radius: 6px; padding: 8px"):
        tile.setStyleSheet(style)
    headline = f'<span style="font-size: 15pt; font-weight: bold">{html.escape(answer.headline)}</span>'
    tile.setText(f"{question}<br>{headline}<br>{html.escape(answer.detail)}")
