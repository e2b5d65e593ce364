"""A small file that a node keeps for its next start. It is written from a thread, so a slow disk holds nothing up."""

import os
import re
import threading
import zlib
from pathlib import Path
from typing import TypeVar

from pydantic import BaseModel, ConfigDict

Model = TypeVar("Model", bound=BaseModel)
CHECKSUM = re.compile(r'(.*),"crc32":(\d{1,10})}', re.DOTALL)


class Stored(BaseModel):
    """The contents of a state file."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    format: int = 1


def with_checksum(model: BaseModel) -> str:
    """JSON with a last key that shows damage. A flipped bit may otherwise leave a valid, and wrong, number."""
    body = model.model_dump_json().removesuffix("}")
    return f'{body},"crc32":{zlib.crc32(body.encode())}}}'


class Storage:
    """In memory, as the simulator has it."""

    def __init__(self, text: str | None = None) -> None:
        self.text = text  # as far as it is known to be stored; None: there is no file
        self.problem = ""

    def read(self, model: type[Model]) -> Model | None:
        """None if there is no file, or it is damaged. Files of earlier releases have no checksum."""
        checked = CHECKSUM.fullmatch(self.text or "")
        if checked and zlib.crc32(checked[1].encode()) != int(checked[2]):
            return None
        try:
            return model.model_validate_json(checked[1] + "}" if checked else self.text or "")
        except ValueError:
            return None

    def write(self, text: str | None) -> None:
        """None removes it."""
        self.text = text

    def flush(self) -> None:
        """Waits for what has been written."""


class StateFile(Storage):
    def __init__(self, path: Path, durable: bool = True) -> None:
        """`durable`: it must outlast a loss of power."""
        try:
            super().__init__(path.read_text(errors="replace"))
        except OSError:
            super().__init__()
        self._path, self._durable, self._wanted = path, durable, self.text
        self._changed, self._is_writing = threading.Condition(), False

    def write(self, text: str | None) -> None:
        with self._changed:
            if text != self._wanted and not self._is_writing:
                self._is_writing = True
                threading.Thread(target=self._catch_up, daemon=True).start()
            self._wanted = text

    def flush(self) -> None:
        with self._changed:
            self._changed.wait_for(lambda: not self._is_writing, timeout=2.0)

    def _catch_up(self) -> None:
        with self._changed:
            text = self._wanted
        while True:
            try:
                self._store(text)
                self.text, self.problem = text, ""
            except OSError as error:
                self.problem = f"{self._path} cannot be written ({error.strerror})"
            with self._changed:
                if text == self._wanted:
                    self._is_writing = False
                    self._changed.notify_all()
                    return
                text = self._wanted

    def _store(self, text: str | None) -> None:
        if text is None:
            self._path.unlink(missing_ok=True)
            return
        self._path.parent.mkdir(parents=True, exist_ok=True)
        with (draft := self._path.with_suffix(".new")).open("w") as file:
            file.write(text)
            file.flush()
            if self._durable:
                os.fsync(file.fileno())
        draft.replace(self._path)
        if self._durable:  # the new name is on the disk only once its folder is
            folder = os.open(self._path.parent, os.O_RDONLY)
            try:
                os.fsync(folder)
            finally:
                os.close(folder)
