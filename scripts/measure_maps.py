"""Prints the figures of docs/measurements.md for maps.

Usage: python scripts/measure_maps.py photos REFERENCE_FOLDER | drags RUNS | size SQUARE_KM
"""

import csv
import math
import multiprocessing
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from measure_sensors import FIRST_SEED, unnoticed_m

from gps_resilience.geometry.rotations import NO_TURN
from gps_resilience.sim.physics.ground import Ground
from gps_resilience.tools.maps.build import build_map
from gps_resilience.tools.maps.photos import read_photos
from gps_resilience.tools.maps.placing import place_photo
from gps_resilience.vision.maps.geotiff import gdal
from gps_resilience.vision.maps.site_map import SiteMap

PRIOR_M, TURNED_DEG, CAUGHT_M = 100.0, 90.0, 10.0
PIXEL_M, BLOCK_PX = 0.1, 480


def place_all(name: str, path: Path, folder: Path) -> None:
    site, photos = SiteMap(path), read_photos(folder, print)
    placed = [found for number, photo in enumerate(photos) if (found := place_photo(site, photo, number, PRIOR_M))]
    median_m = statistics.median(each.from_geotag_m for each in placed)
    inside = sum(each.from_geotag_m < each.radius_m for each in placed)
    print(f"{name}: {len(placed)} of {len(photos)} placed, a median {median_m:.1f} m off, {inside} inside their radius")


def split_passes(folder: Path, work: Path) -> tuple[Path, Path]:
    """Into alternate passes. A pass ends when the heading has turned far from its first."""
    with (folder / "photos.csv").open() as file:
        rows = list(csv.DictReader(file))
    halves: tuple[list[dict[str, str]], list[dict[str, str]]] = [], []
    number, first_deg = 0, float(rows[0]["yaw_deg"])
    for row in rows:
        if abs(math.remainder(float(row["yaw_deg"]) - first_deg, 360)) > TURNED_DEG:
            number, first_deg = number + 1, float(row["yaw_deg"])
        halves[number // 2 % 2].append({**row, "file": str(folder.absolute() / row["file"])})  # out and back
    for name, half in zip(("mapped", "others"), halves):
        (work / name).mkdir()
        with (work / name / "photos.csv").open("w") as file:
            writer = csv.DictWriter(file, list(rows[0]))
            writer.writeheader()
            writer.writerows(half)
    return work / "mapped", work / "others"


def photos(reference: str, work: Path) -> None:
    chia, (mapped, others) = Path(reference) / "ground/chia", split_passes(Path(reference) / "ground/seneca", work)
    place_all("chia, on its map.tif", chia / "map.tif", chia)
    for name, source, folder in (("chia", chia / "map_photos", chia), ("seneca", mapped, others)):
        build_map([source], work / f"{name}.tif", print)
        place_all(f"{name}, on a map built from other photos", work / f"{name}.tif", folder)


def drags(runs: str, _: Path) -> None:
    with multiprocessing.get_context("fork").Pool() as pool:
        for hovers in (True, False):
            moved_m = pool.starmap(unnoticed_m, [("map", hovers, FIRST_SEED + k) for k in range(int(runs))])
            caught, median_m = sum(0 <= each < CAUGHT_M for each in moved_m), statistics.median(moved_m)
            print(f"{'Hover' if hovers else 'Cruise'}: {caught}/{runs} within {CAUGHT_M:g} m; median {median_m:.1f} m")


def size(square_km: str, work: Path) -> None:
    """Builds from a colour orthophoto of the generated ground."""
    rasterio, ground, side_px = gdal()[0], Ground(0), round(math.sqrt(float(square_km)) * 1000 / PIXEL_M)
    layout = {"tiled": True, "compress": "jpeg", "photometric": "ycbcr", "blockxsize": BLOCK_PX, "blockysize": BLOCK_PX}
    place = "EPSG:32632", rasterio.Affine(PIXEL_M, 0, 465e3, 0, -PIXEL_M, 5250e3)
    with rasterio.open(work / "ortho.tif", "w", "GTiff", side_px, side_px, 3, *place, "uint8", **layout) as file:
        for (row, column), window in file.block_windows():
            grey = ground.picture(BLOCK_PX * PIXEL_M * complex(row, column), 45.0, NO_TURN)
            file.write(np.array([grey[: window.height, : window.width]] * 3), window=window)
    started_s = time.monotonic()
    command = [sys.executable, "-m", "gps_resilience", "map", "build", "ortho.tif", "--out", "map.tif"]
    usage = os.wait4(subprocess.Popen(command, cwd=work).pid, 0)[2]
    used = f"{usage.ru_utime + usage.ru_stime:.0f} s of a core, and {usage.ru_maxrss / 1024:.0f} MB"
    print(f"{square_km} km²: built in {time.monotonic() - started_s:.0f} s, with {used}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        {"photos": photos, "drags": drags, "size": size}[sys.argv[1]](sys.argv[2], Path(folder))
