"""Reads wire_layout.yaml."""

from pathlib import Path

import yaml


def message_definitions() -> dict[str, str]:
    """The text of a .msg file for each message name."""
    declared = yaml.safe_load(Path(__file__).with_suffix(".yaml").read_text())
    return {name: fields.replace("; ", "\n") + "\n" for name, fields in declared.items()}


def gps_definitions() -> list[str]:
    """SensorGps in each supported release. No two of these layouts have the same length."""
    usual = message_definitions()["SensorGps"]
    place = usual[usual.index("float64 latitude_deg") : usual.index("float32 s_variance_m_s")]
    of_1_14 = usual.replace(place, "int32 lat\nint32 lon\nint32 alt\nint32 alt_ellipsoid\n")
    of_1_17 = usual.replace("spoofing_state\n", "spoofing_state\nuint8 authentication_state\n").replace(
        "satellites_used\n", "satellites_used\nuint32 system_error\n"
    )
    of_1_18 = of_1_17 + "".join(f"float32 antenna_offset_{axis}\n" for axis in "xyz")
    return [of_1_14.partition("bool rtcm_crc_failed")[0], usual, of_1_17, of_1_18]
