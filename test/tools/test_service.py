import shutil

import pytest


@pytest.fixture
def service(root, cli, tmp_path, monkeypatch):
    shutil.copytree(root / "config", tmp_path / "ws/install/gps_resilience/share/gps_resilience/config")
    (tmp_path / "MicroXRCEAgent").touch(0o755)
    monkeypatch.setenv("COLCON_PREFIX_PATH", f"/opt/other/install:{tmp_path}/ws/install")
    monkeypatch.setenv("PATH", str(tmp_path), prepend=":")
    monkeypatch.setenv("ROS_DOMAIN_ID", "5")
    monkeypatch.delenv("RMW_IMPLEMENTATION", raising=False)
    return lambda *words: cli("service", *words, "--root", tmp_path / "image")


def test_it_installs_both_units_keeps_the_users_settings_and_removes_them(service, tmp_path):
    settings, units = tmp_path / "image/etc/default/gps-resilience", tmp_path / "image/etc/systemd/system"
    settings.parent.mkdir(parents=True)
    settings.write_text("MINE=1\nARGUMENTS=old\n")
    (vehicle := tmp_path / "vehicle.yaml").write_text("tolerance_m: 12\n")
    assert service("install", "guard:=true", "--params", vehicle, "--agent", "udp4 -p 8888")[0] == 0
    assert settings.read_text().splitlines() == [
        "MINE=1",
        f"WORKSPACE={tmp_path}/ws",
        f"ARGUMENTS=params_file:={vehicle} guard:=true",
        "ROS_DOMAIN_ID=5",
        f"AGENT={tmp_path}/MicroXRCEAgent udp4 -p 8888",
    ]
    assert ["Slice=system.slice" in unit.read_text() for unit in units.iterdir()] == [True, True]
    assert (service("remove")[0], list(units.iterdir()), settings.exists()) == (0, [], True)


@pytest.mark.parametrize("words", [["guard=true"], ["namespace:=a b"], ["--params", "none.yaml"]])
def test_what_would_fail_at_boot_is_refused_now(service, tmp_path, words):
    assert (service("install", *words)[0], (tmp_path / "image").exists()) == (2, False)
