"""The camera node's time and memory over new ground, at 5 pictures a second. It leaves DDS's time out.

Usage: python scripts/measure_camera.py [SQUARE_KM]

It flies for an hour; or for six minutes on a map of that area at 10 cm, of which only the strip in view is filled in.
"""

import math
import os
import sys
import tempfile
import time
from pathlib import Path

import rclpy

from gps_resilience.geometry.rotations import NO_TURN, from_rotation_vector
from gps_resilience.nodes.flight.camera import CameraNode
from gps_resilience.nodes.network import private_network, without_shared_memory
from gps_resilience.records import Estimate, Sensor
from gps_resilience.sim.physics.ground import LENS, SIZE_PX, Ground
from gps_resilience.sim.scenario import ORIGIN
from gps_resilience.vision.maps.geotiff import Grid, SiteFrame, gdal
from gps_resilience.vision.maps.locator import Locator
from gps_resilience.vision.maps.site_map import SiteMap
from gps_resilience.vision.views import Picture

HEIGHT_M, SPEED_MPS, RATE_HZ, QUARTER_S, MAPPED_QUARTER_S = 50.0, 5.0, 5, 900, 90
PIXEL_M, STRIP_M = 0.1, 288.0


def write_strip(path: Path, square_km: float, ground: Ground) -> Path:
    rasterio, side_px, (columns, rows) = gdal()[0], round(math.sqrt(square_km) * 1000 / PIXEL_M), SIZE_PX
    grid, north_up = Grid(STRIP_M / 2 * (-1 + 1j), PIXEL_M, side_px, side_px), from_rotation_vector(0, 0, math.pi / 2)
    transform = rasterio.Affine(PIXEL_M, 0, grid.north_west_m.real, 0, -PIXEL_M, grid.north_west_m.imag)
    place = SiteFrame(ORIGIN.latitude_deg, ORIGIN.longitude_deg).crs, transform
    layout = {"tiled": True, "compress": "deflate", "sparse_ok": True, "nodata": 0, "bigtiff": "yes"}
    with rasterio.open(path, "w", "GTiff", side_px, side_px, 1, *place, "uint8", **layout) as file:
        for row in range(0, round(STRIP_M / PIXEL_M), rows):
            for column in range(0, min(side_px, 20_000) - columns, columns):
                middle_m = grid.place_m(complex(column, row) + complex(*LENS.centre_px))
                grey = ground.picture(middle_m, PIXEL_M * LENS.focal_px[0], north_up)
                file.write(grey, 1, window=((row, row + rows), (column, column + columns)))
    return path


def fly(folder: Path, square_km: float = 0.0) -> None:
    camera, ground = (node := CameraNode())._camera, Ground(0)
    quarter_s = MAPPED_QUARTER_S if square_km else QUARTER_S
    if square_km:
        camera.locator = Locator(SiteMap(write_strip(folder / "map.tif", square_km, ground)), ORIGIN)
    for quarter in range(4):
        used_s, measured, mapped = 0.0, 0, 0
        for tick in range(quarter * quarter_s * RATE_HZ, (quarter + 1) * quarter_s * RATE_HZ):
            time_s = tick / RATE_HZ
            grey = ground.picture(place_m := complex(SPEED_MPS * time_s), HEIGHT_M, NO_TURN)
            started_s = time.process_time()
            for ahead_s in (-0.05, 0.0, 0.05, 0.1):
                camera.add_attitude(time_s + ahead_s, NO_TURN)
            camera.add_estimate(Estimate(time_s, place_m, complex(SPEED_MPS), 0j, 2.0, 9.0))
            camera.add_height(HEIGHT_M)
            sensors = [sample.sensor for sample in camera.see(Picture(time_s, grey, LENS))]
            used_s += time.process_time() - started_s
            measured, mapped = measured + bool(sensors), mapped + (Sensor.MAP in sensors)
        resident_mb = int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 1e6
        figures = f"{used_s / quarter_s:.1%} of a core, {resident_mb:.0f} MB, {len(camera.memory.places)} places"
        print(f"quarter {quarter + 1}: {figures}; {measured} pictures measured, {mapped} on the map", flush=True)
    node.destroy_node()


if __name__ == "__main__":
    os.environ.update({**without_shared_memory(), **private_network()})
    rclpy.init()
    with tempfile.TemporaryDirectory() as work:
        fly(Path(work), *map(float, sys.argv[1:]))
