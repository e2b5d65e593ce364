"""Users' text files, however their editor saved them."""

import codecs
import os
import re
from pathlib import Path
from typing import Any

import yaml

from gps_resilience.errors import UserError
from gps_resilience.parameters import Parameters, checked

MAX_YAML_BYTES = 1_000_000


def text_encoding(start: bytes) -> str:
    """From the byte-order mark, or the zero bytes of UTF-16 without one."""
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if b"\0" in start[:2]:
        return "utf-16-le" if start[0] else "utf-16-be"
    return "utf-8-sig"


class _Loader(yaml.SafeLoader):
    """Refuses a repeated key, of which PyYAML would silently keep the last, and reads 010 as ten, not as octal."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode) and key.value in seen:
                raise yaml.MarkedYAMLError(problem=f"{key.value} is given twice", problem_mark=key.start_mark)
            seen.add(str(key.value))
        return super().construct_mapping(node, deep)

    def construct_decimal(self, node: yaml.ScalarNode) -> int | str:
        return int(node.value) if node.value.lstrip("+-").isdecimal() and len(node.value) < 30 else node.value


_Loader.add_constructor("tag:yaml.org,2002:int", _Loader.construct_decimal)


def read_text(path: Path, most_bytes: int) -> str:
    """Keys and values are ASCII, so a legacy code page can only garble a comment."""
    try:
        with path.open("rb") as file:
            data = file.read(most_bytes + 1)
    except OSError as error:
        raise UserError(f"{path}: {error.strerror}") from None
    if len(data) > most_bytes:
        raise UserError(f"{path}: larger than the limit of {most_bytes} bytes")
    return data.decode(text_encoding(data), errors="replace")


def read_yaml(path: Path) -> dict[str, Any]:
    text = read_text(path, MAX_YAML_BYTES)
    try:
        # A tab after text is only a space. One that indents is ambiguous, and YAML refuses it by name.
        content = yaml.load(re.sub(r"(?<=\S)[ \t]+", " ", text.replace("\xa0", " ").rstrip("\x1a")), _Loader)
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else "?"
        raise UserError(f"{path}: line {line}: {error.problem}") from None
    except (yaml.YAMLError, RecursionError, ValueError):
        raise UserError(f"{path}: not a YAML text file") from None
    if not isinstance(content, dict):
        raise UserError(f"{path}: expected `key: value` lines")
    return content


def read_parameter_values(path: Path | None) -> dict[str, Any]:
    """The checked values of a ROS parameter file with one `/**` section, or of plain `key: value` lines."""
    if path is None:
        return {}
    values = read_yaml(path)
    if any(isinstance(section, dict) and "ros__parameters" in section for section in values.values()):
        if list(values) != ["/**"]:
            raise UserError(f"{path}: all nodes must agree on their parameters, so use one `/**` section only")
        values = values["/**"]["ros__parameters"] or {}
    if isinstance(values, dict):
        values.pop("use_sim_time", None)
        # A launch argument may supply `control`, so its absence is no error here.
        parameters = checked(Parameters, {"control": True, **values, "guard": False}, str(path))
        return {name: getattr(parameters, name) for name in values if name != "guard"}
    raise UserError(f"{path}: ros__parameters must hold `key: value` lines")


def parameter_file_text(values: dict[str, Any]) -> str:
    # ROS cannot tell the type of an empty list, and every list's default is empty or can never be.
    kept = {name: value for name, value in values.items() if value != []}
    return yaml.safe_dump({"/**": {"ros__parameters": kept}}, sort_keys=False)


def vehicle_name(namespace: str) -> str:
    """For the files of one vehicle's nodes."""
    return f"{os.environ.get('ROS_DOMAIN_ID') or 0}{namespace.rstrip('/').replace('/', '-')}"


def fresh_state(folder: Path) -> dict[str, str]:
    """The environment of a simulated vehicle's nodes. It starts new, so nothing that another flight left applies."""
    for left in folder.glob("gps_resilience/*.*"):
        left.unlink()
    return {"XDG_STATE_HOME": str(folder.absolute()), "RUNTIME_DIRECTORY": ""}


def _user_directory(variable: str, default: str, create: bool) -> Path:
    path = Path(os.environ.get(variable) or Path.home() / default).absolute() / "gps_resilience"
    try:
        if create:
            path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise UserError(f"cannot create {path} ({error.strerror}); set {variable} to a writable folder") from None
    return path


def cache_folder() -> Path:
    return _user_directory("XDG_CACHE_HOME", ".cache", create=True)


def state_folder(create: bool = False) -> Path:
    return _user_directory("XDG_STATE_HOME", ".local/state", create)
