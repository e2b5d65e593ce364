"""Reads wire_layout.yaml."""

from pathlib import Path

import yaml


def message_definitions() -> dict[str, str]:
    """The text of a .msg file for each message name."""
    declared = yaml.safe_load(Path(__file__).with_suffix(".yaml").read_text())
    return {name: fields.replace("; ", "\n") + "\n" for name, fields in declared.items()}
