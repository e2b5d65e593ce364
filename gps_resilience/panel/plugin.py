"""What rqt loads."""

import argparse
from typing import Any

from rqt_gui_py.plugin import Plugin

from gps_resilience.panel.window import Window


class Panel(Plugin):
    def __init__(self, context: Any) -> None:
        super().__init__(context)
        self.setObjectName("GpsResilience")
        parser = argparse.ArgumentParser(prog="gps_resilience", add_help=False)
        parser.add_argument("--namespace", default=context.node.get_namespace())
        namespace = parser.parse_known_args(context.argv())[0].namespace
        self._window = Window(context.node.context, namespace, is_chosen=namespace != "/")
        if context.serial_number() > 1:
            self._window.setWindowTitle(f"{self._window.windowTitle()} ({context.serial_number()})")
        context.add_widget(self._window)

    def shutdown_plugin(self) -> None:
        self._window.shut_down()
