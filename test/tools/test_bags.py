import json
import sqlite3
from contextlib import closing

import numpy as np
import pytest
from rosbags.rosbag2 import CompressionFormat, CompressionMode, StoragePlugin, Writer
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from gps_resilience.px4.wire_layout import message_definitions
from gps_resilience.tools.logs.flight_log import read_log


def write_bag(ulog, folder, storage=StoragePlugin.MCAP, compression=None, layout=None):
    store, log = get_typestore(Stores.ROS2_JAZZY), read_log(ulog)
    topics = [("sensor_combined", "SensorCombined"), ("vehicle_attitude", "VehicleAttitude")]
    writer = Writer(folder, version=8, storage_plugin=storage)
    if compression:
        writer.set_compression(compression, CompressionFormat.ZSTD)
    log.gps.update(lat=log.gps["latitude_deg"] * 1e7, lon=log.gps["longitude_deg"] * 1e7)
    rows = []
    with writer:
        for (topic, name), table in zip(
            [*topics, ("vehicle_gps_position", "SensorGps")], (log.imu, log.attitude, log.gps)
        ):
            kind, text = (
                f"px4_msgs/msg/{name}",
                "\n".join(layout[name]["fields"]) if layout else message_definitions()[name],
            )
            store.register(get_types_from_msg(text, kind))
            connection = writer.add_connection(f"/uav/fmu/out/{topic}", kind, typestore=store)
            for row, time_s in enumerate(table["time_s"]):
                fields = {}
                for form, field in (line.split() for line in text.splitlines() if "=" not in line):
                    if "[" in form:
                        fields[field] = np.float32([table[f"{field}[{k}]"][row] for k in range(int(form[-2]))])
                    else:
                        fields[field] = (float if "float" in form else int)(table[field][row] if field in table else 0)
                message = store.types[kind](**{**fields, "timestamp": round(time_s * 1e6)})
                rows.append((connection, round(time_s * 1e9), bytes(store.serialize_cdr(message, kind))))
        for row in sorted(rows, key=lambda row: row[1]):
            writer.write(*row)


@pytest.mark.slow
def test_a_bag_replays_like_its_ulog(cli, flights, tmp_path):
    write_bag(ulog := flights / "sitl-step.ulg", tmp_path / "bag", StoragePlugin.SQLITE3)
    from_bag, from_ulog = (json.loads(cli("replay", path, "--json")[1])["alarms"] for path in (tmp_path / "bag", ulog))
    assert from_bag == from_ulog != []


@pytest.mark.parametrize("release", ["1.14", "1.15", "1.16", "1.17", "1.18"])
@pytest.mark.slow
def test_a_humble_bag_of_each_release_is_read_without_its_definitions(flights, layouts, tmp_path, release):
    write_bag(
        ulog := flights / "sitl-step.ulg", tmp_path / "bag", StoragePlugin.SQLITE3, None, layouts[release]["messages"]
    )
    with closing(sqlite3.connect(file := next((tmp_path / "bag").glob("*.db3")))) as database:
        database.executescript("DROP TABLE message_definitions; UPDATE schema SET schema_version = 3;")
    found, true = read_log(file), read_log(ulog)
    assert (found.warnings, found.origin.latitude_deg) == ([], pytest.approx(true.origin.latitude_deg, abs=1e-6))
    for field in ("vel_n_m_s", "satellites_used"):
        assert np.array_equal(found.gps[field], true.gps[field])


@pytest.mark.parametrize("compression", [CompressionMode.FILE, CompressionMode.MESSAGE])
@pytest.mark.slow
def test_a_bare_compressed_file_is_read_whole(flights, tmp_path, compression):
    write_bag(ulog := flights / "sitl-step.ulg", tmp_path / "bag", compression=compression)
    log = read_log(next((tmp_path / "bag").glob("*.mcap*")))
    assert (len(log.imu["time_s"]), log.warnings) == (len(read_log(ulog).imu["time_s"]), [])


@pytest.mark.slow
def test_a_bag_that_lost_power_is_read_as_far_as_it_goes(flights, tmp_path):
    write_bag(ulog := flights / "sitl-step.ulg", tmp_path / "bag")
    (tmp_path / "bag/metadata.yaml").unlink()
    file = next((tmp_path / "bag").glob("*.mcap"))
    file.write_bytes(file.read_bytes()[: round(0.8 * file.stat().st_size)])
    log = read_log(tmp_path / "bag")
    assert 0.2 < len(log.imu["time_s"]) / len(read_log(ulog).imu["time_s"]) < 0.9
    assert "truncated" in " ".join(log.warnings)


@pytest.mark.parametrize(("name", "said"), [("a.BIN", "ArduPilot"), ("a.tlog", "telemetry"), ("a.mcap", "ROS 2 bag")])
@pytest.mark.slow
def test_other_logs_are_named(cli, tmp_path, name, said):
    (tmp_path / name).write_bytes(b"\xa3\x95\x80" * 99)
    code, _, err = cli("replay", tmp_path / name)
    assert (code, said in err) == (2, True)
