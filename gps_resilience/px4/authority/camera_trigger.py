"""PX4 pauses the mission's camera when it leaves Mission mode. This runs it meanwhile, wherever GPS is trusted."""

from gps_resilience.px4.authority.commands import CommandQueue
from gps_resilience.px4.flight_plan import START_CAPTURE, STOP_CAPTURE, TRIGGER_CONTROL, Item

CAMERA_COMPONENT = 100
KEEP = -1  # a parameter value that leaves the trigger's setting unchanged


class CameraTrigger:
    def __init__(self, commands: CommandQueue) -> None:
        self._commands = commands
        self._running: Item | None = None

    def run(self, camera: Item | None) -> None:
        """Runs the trigger as this mission item set it, or pauses it for None."""
        running, self._running = self._running, camera
        if camera and not (
            running and camera.command == running.command and camera.parameters[0] == running.parameters[0]
        ):
            unpaused = (1, KEEP, 0) if camera.command == TRIGGER_CONTROL else camera.parameters
            self._send(camera, camera.command, *unpaused)
        elif running and not camera and running.command == START_CAPTURE:
            self._send(running, STOP_CAPTURE, running.parameters[0])
        elif running and not camera:
            self._send(running, TRIGGER_CONTROL, KEEP, KEEP, 1)

    def _send(self, camera: Item, command: int, *values: float) -> None:
        named = camera.command == START_CAPTURE and 0 < camera.parameters[0] < 256
        component = int(camera.parameters[0]) if named else CAMERA_COMPONENT * (camera.command == START_CAPTURE)
        for other in (camera.command, TRIGGER_CONTROL, STOP_CAPTURE):
            self._commands.cancel(other)
        self._commands.send(command, *values, tries=2, retry_s=0.5, component=component)
