"""Shows the changes that PX4 needs, makes them, or takes them back.

What PX4 had is saved on this computer before anything is changed. So a run that is cut short can be undone.
"""

import argparse
from collections.abc import Collection, Iterator, Mapping
from contextlib import closing
from pathlib import Path
from typing import Literal, NamedTuple

from pydantic import BaseModel

from gps_resilience.errors import UserError
from gps_resilience.px4.link.gps_switch import PARAMETER
from gps_resilience.px4.link.mavlink import Link
from gps_resilience.storage.state_file import StateFile, with_checksum
from gps_resilience.storage.user_files import state_folder
from gps_resilience.tools.vehicle import boot_file
from gps_resilience.tools.vehicle.autopilot import Autopilot, NoAnswerError
from gps_resilience.tools.vehicle.requirements import NAMES, REQUIREMENTS, RETURN, lacking_features
from gps_resilience.tools.vehicle.sd_card import RefusedError, SdCard


class Saved(BaseModel):
    """What PX4 had before the first `--apply`."""

    format: Literal[1] = 1
    parameters: dict[str, int | float] = {}
    had_boot_file: bool | None = None  # None: it has not been changed
    boot_file_hex: str | None = None  # what an `--undo` is writing to it, which empties it first


class Change(NamedTuple):
    name: str
    old: float
    new: float


def run(arguments: argparse.Namespace) -> None:
    action, allowed = arguments.action, arguments.allow
    if unknown := set(allowed) - REQUIREMENTS.keys():
        raise UserError(f"--allow {min(unknown)}: px4-setup does not change that parameter")
    with closing(Link(arguments.mavlink)) as link:
        setup = _Setup(Autopilot(link))
        try:
            if action == "undo":
                setup.undo()
            else:
                setup.review(allowed, has_pilot=not arguments.no_pilot, applies=action == "apply")
        except NoAnswerError as error:
            again = "Run the same command again to finish; what PX4 had is saved"
            raise (UserError(f"{error}. {again}") if setup.has_begun else error) from None


class _Setup:
    def __init__(self, autopilot: Autopilot) -> None:
        self._autopilot, self._card, self.has_begun = autopilot, SdCard(autopilot), False
        self._values = autopilot.read(NAMES)
        if len(systems := autopilot.link.autopilots) > 1:
            raise UserError(f"systems {sorted(systems)} share this link; connect one vehicle at a time")
        folder = state_folder() / "px4_setup"
        self._path: Path = folder / f"{autopilot.identity()}.json"
        self._file = StateFile(self._path)
        if (saved := self._file.read(Saved)) is None and self._path.exists():
            raise UserError(f"{self._path} is damaged, or of a later release. Note the old values in it, and remove it")
        self._saved = saved or Saved()

    def review(self, allowed: Collection[str], has_pilot: bool, applies: bool) -> None:
        if applies:
            self._refuse_if_armed()
        if self._saved.boot_file_hex is not None:
            raise UserError("an --undo was cut short; run it again first")
        for finding in lacking_features(self._values):
            _say("lacks", finding.subject, finding.text)
        changes = list(_changes(self._values, allowed, has_pilot))
        content, setting = self._boot_file_change()
        if not (changes or setting):
            print("There is nothing for px4-setup to change.")
        elif not applies:
            print("Nothing was changed. --apply makes these changes, and --undo takes them back.")
        else:
            self._apply(changes, content, setting)

    def _boot_file_change(self) -> tuple[bytes | None, int | None]:
        """What it holds, and the setting that it must be given, if any."""
        if not REQUIREMENTS[PARAMETER].is_met(setting := int(self._values.get(PARAMETER, 0))):
            return None, None
        try:
            content = self._card.read(boot_file.PATH)
        except (NoAnswerError, RefusedError) as error:
            self._autopilot.check_link()
            cause = "PX4 serves no files on this link" if isinstance(error, NoAnswerError) else error
            _say("yours", boot_file.PATH, f"{cause}; give it the line `{boot_file.line(setting)}`")
            return None, None
        if boot_file.setting_in(content) == setting:
            return content, None
        _say("change", boot_file.PATH, f"add `{boot_file.line(setting)}`: a power cut in an alarm leaves GPS off")
        return content, setting

    def _apply(self, changes: list[Change], content: bytes | None, setting: int | None) -> None:
        self._saved.parameters = {change.name: change.old for change in changes} | self._saved.parameters
        if setting and self._saved.had_boot_file is None:
            self._saved.had_boot_file = content is not None
        self._save(self._saved)
        self._write(changes)
        if setting:
            self._refuse_if_armed()
            try:
                self._card.write(boot_file.PATH, boot_file.with_setting(content, setting), len(content or b""))
            except RefusedError as error:
                _say("failed", boot_file.PATH, f"{error}. Without it, run `doctor` before each flight")
        print(f"Applied, and read back. What PX4 had is in {self._path}.")
        self._ask_for_reboot()

    def undo(self) -> None:
        self._refuse_if_armed()
        if self._file.text is None:
            raise UserError(f"nothing to undo: {self._path} does not exist. Run this where --apply was run")
        values, saved = self._values, self._saved
        changes = [Change(name, values[name], old) for name, old in saved.parameters.items() if name in values]
        for change in changes:
            _say("undo", change.name, f"{change.old:g} -> {change.new:g}")
        self._write(changes)
        if saved.had_boot_file is not None:
            self._undo_boot_file()
        self._save(None)
        print("Undone, and read back.")
        self._ask_for_reboot()

    def _undo_boot_file(self) -> None:
        """Only our own lines go, since the user may have added others."""
        saved, content = self._saved, self._card.read(boot_file.PATH) or b""
        if saved.boot_file_hex is None:
            saved.boot_file_hex = boot_file.without_ours(content).hex()
            self._save(saved)
        self._refuse_if_armed()
        if not (saved.boot_file_hex or saved.had_boot_file):
            self._card.remove(boot_file.PATH)
        elif content.hex() != saved.boot_file_hex:
            self._card.write(boot_file.PATH, bytes.fromhex(saved.boot_file_hex))
        _say("undo", boot_file.PATH, "our lines are removed")

    def _write(self, changes: list[Change]) -> None:
        for name, old, new in changes:
            self._refuse_if_armed()
            self.has_begun = True
            self._autopilot.write(name, type(old)(new))

    def _save(self, saved: Saved | None) -> None:
        self._file.write(text := with_checksum(saved) if saved else None)
        self._file.flush()
        if self._file.text != text:
            raise UserError(self._file.problem or f"{self._path} is slow to be written; try again")
        self.has_begun = True

    def _refuse_if_armed(self) -> None:
        if self._autopilot.is_armed():
            raise UserError("the vehicle is armed; disarm it, and run the same command again")

    def _ask_for_reboot(self) -> None:
        changed = self._saved.parameters
        if names := [name for name, each in REQUIREMENTS.items() if each.needs_reboot and name in changed]:
            print(f"Reboot PX4, for {', '.join(names)} to take effect.")


def _changes(values: Mapping[str, float], allowed: Collection[str], has_pilot: bool) -> Iterator[Change]:
    """Says each requirement that is not met, and yields those that may be mended."""
    for name, requirement in REQUIREMENTS.items():
        needs_return = name == "COM_OBL_RC_ACT" and not has_pilot
        if (old := values.get(name)) is None or (old == RETURN if needs_return else requirement.is_met(old)):
            continue
        if requirement.mended is None:
            _say("yours", name, f"{old:g}: {requirement.reason}")
            continue
        new = RETURN if needs_return else requirement.mended(old)
        text = f"{old:g} -> {new:g}: {requirement.reason}"
        if (requirement.weakens_failsafe or old in requirement.fatal) and name not in allowed:
            _say("yours", name, f"{text}. This weakens a failsafe of PX4's, so it needs --allow {name}")
        else:
            _say("change", name, text)
            yield Change(name, old, new)


def _say(kind: str, subject: str, text: str) -> None:
    print(f"{kind:7}{subject:28}{text}", flush=True)
