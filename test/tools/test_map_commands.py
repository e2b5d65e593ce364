"""`map build`, `map test`, and what `doctor` says of a map."""

import csv
import json
import shutil
import statistics

import numpy as np
import pytest

from gps_resilience.geometry.rotations import from_rotation_vector
from gps_resilience.parameters import Parameters
from gps_resilience.px4.frames import MapOrigin
from gps_resilience.sim.physics.ground import LENS, Ground
from gps_resilience.sim.physics.orthophoto import write_map
from gps_resilience.sim.scenario import ORIGIN, Scenario
from gps_resilience.tools.vehicle.doctor_map import assess_site
from gps_resilience.vision.maps.site_map import TAG, SiteMap

PLACES_M = (0j, 35 + 10j, 70 - 10j)


@pytest.fixture(scope="module")
def site(rasterio, tmp_path_factory):
    """A folder with an orthophoto of the generated ground, and photos of it."""
    import cv2

    folder, ground = tmp_path_factory.mktemp("site"), Ground(0)
    write_map(folder / "site.tif", Scenario(goal=(60, 0)), 0)
    (folder / "photos").mkdir()
    rows = ["file,latitude_deg,longitude_deg,height_m,yaw_deg,focal_px"]
    for number, place_m in enumerate(PLACES_M):
        grey = ground.picture(place_m, 60.0, from_rotation_vector(0.0, 0.0, np.pi / 2))
        cv2.imwrite(str(folder / f"photos/{number}.jpg"), grey)
        rows.append("{}.jpg,{},{},60,0,{}".format(number, *ORIGIN.to_geodetic(place_m), LENS.focal_px[0]))
    (folder / "photos/photos.csv").write_text("\n".join(rows))
    return folder


def misses_m(cli, map_path, photos, prior_m=100):
    """Each placed photo's distance from its geotag, and its radius."""
    code, out, _ = cli("map", "test", map_path, photos, "--prior", prior_m, "--json")
    assert code == 0
    with (photos / "photos.csv").open() as table:
        tags = {
            row["file"]: MapOrigin(float(row["latitude_deg"]), float(row["longitude_deg"]))
            for row in csv.DictReader(table)
        }
    placed = [photo for photo in json.loads(out)["photos"] if photo["radius_m"]]
    return [
        (tags[each["file"]].distance_m(each["latitude_deg"], each["longitude_deg"]), each["radius_m"])
        for each in placed
    ]


def reprojected(rasterio, source, path, crs, dtype, bands, **options):
    from rasterio import warp

    with rasterio.open(source) as old:
        transform, width, height = warp.calculate_default_transform(old.crs, crs, old.width, old.height, *old.bounds)
        grey = np.zeros((height, width), np.uint8)
        warp.reproject(
            rasterio.band(old, 1), grey, dst_transform=transform, dst_crs=crs, resampling=warp.Resampling.bilinear
        )
    with rasterio.open(path, "w", "GTiff", width, height, bands, crs, transform, dtype, **options) as new:
        colours = [grey.astype(dtype) * (1 if dtype == "uint8" else 16)] * min(bands, 3)
        new.write(np.array(colours + [255 * (grey > 0)] * (bands == 4), dtype))
    return path


@pytest.mark.parametrize(
    ("crs", "dtype", "bands", "options"),
    [
        ("EPSG:32632", "uint8", 4, {"tiled": True, "compress": "deflate", "alpha": "yes", "photometric": "rgb"}),
        ("EPSG:2056", "uint16", 3, {"compress": "lzw", "nodata": 0}),
        ("EPSG:4326", "uint8", 3, {"tiled": True, "compress": "jpeg"}),
    ],
)
def test_an_orthophoto_in_any_crs_is_built_and_photos_are_placed_on_it(
    cli, rasterio, site, tmp_path, crs, dtype, bands, options
):
    source = reprojected(rasterio, site / "site.tif", tmp_path / "ortho.tif", crs, dtype, bands, **options)
    code, out, _ = cli("map", "build", source, "--out", tmp_path / "built.tif")
    assert (code, (tmp_path / "built.tif.png").exists(), "has enough to navigate by" in out) == (0, True, True)
    misses = misses_m(cli, tmp_path / "built.tif", site / "photos", prior_m=20)
    assert (len(misses), max(misses)[0] < 2) == (len(PLACES_M), True)


def test_a_map_is_built_from_photos_and_has_a_format(cli, rasterio, site, tmp_path):
    built = tmp_path / "built.tif"
    assert cli("map", "build", site / "photos", "--out", built)[0] == 0
    assert max(misses_m(cli, built, site / "photos", prior_m=20))[0] < 1
    assert "exists already" in cli("map", "build", site / "photos", "--out", built)[2]
    with rasterio.open(built, "r+") as file:
        assert json.loads(file.tags()[TAG])["format"] == 1
        file.update_tags(**{TAG: '{"format": 2}'})
    assert "needs a later release" in cli("map", "test", built, site / "photos")[2]


@pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
@pytest.mark.parametrize(
    ("fault", "told"),
    [
        ("no georeference", "has no georeference"),
        ("wrong CRS", "is that CRS right?"),
        ("damaged tile", "damaged"),
        ("too large", "over the limit"),
        ("not a TIFF", "not a GeoTIFF"),
        ("elsewhere", "another site"),
    ],
)
def test_a_bad_file_gets_one_line_and_leaves_nothing_behind(cli, rasterio, site, tmp_path, fault, told):
    bad, sources = tmp_path / "bad.tif", []
    reprojected(rasterio, site / "site.tif", bad, "EPSG:32632", "uint8", 1, tiled=True, compress="deflate")
    if fault == "no georeference":
        with rasterio.open(bad, "w", "GTiff", 64, 64, 1, dtype="uint8") as file:
            file.write(np.ones((1, 64, 64), np.uint8))
    elif fault in ("wrong CRS", "elsewhere"):
        with rasterio.open(bad, "r+") as file:
            file.crs = "EPSG:4326" if fault == "wrong CRS" else "EPSG:32633"
        sources = [site / "site.tif"] * (fault == "elsewhere")
    elif fault == "too large":
        transform = rasterio.Affine(0.5, 0, 450e3, 0, -0.5, 5250e3)
        rasterio.open(
            bad, "w", "GTiff", 90_000, 90_000, 1, "EPSG:32632", transform, "uint8", tiled=True, sparse_ok=True
        ).close()
    else:
        data = bad.read_bytes()
        bad.write_bytes(
            data[: len(data) // 2] + bytes(len(data) // 4) + data[-(len(data) // 4) :]
            if fault == "damaged tile"
            else b"%PDF"
        )
    code, _, error = cli("map", "build", *sources, bad, "--out", tmp_path / "built.tif")
    assert (code, error.count("\n"), told in error, list(tmp_path.iterdir())) == (2, 1, True, [bad]), error


def test_doctor_says_whether_the_map_and_the_pad_are_of_this_site(site):
    def levels(fix_m, pad_m=None):
        pad = [] if pad_m is None else [*ORIGIN.to_geodetic(pad_m), 488.0]
        settings = Parameters(map_file=str(site / "site.tif"), takeoff_position=pad)
        return [
            each.level.lower() for each in assess_site(settings, None if fix_m is None else ORIGIN.to_geodetic(fix_m))
        ]

    assert (levels(0j), levels(None), levels(9000j)) == (["ok"], ["warn"], ["fail"])
    assert (levels(3j, 0j), levels(9000j, 0j), levels(0j, 9000j)) == (["ok", "ok"], ["warn", "ok"], ["warn", "fail"])


def test_a_map_of_format_1_is_read(root, rasterio):
    stored = SiteMap(root / "test/fixtures/map-format1.tif")
    assert (stored.is_built, stored.header.accuracy_m, round(stored.ground_m(0j))) == (True, 2.0, 488)


@pytest.mark.slow
@pytest.mark.parametrize("is_built", [False, True])
def test_real_photos_are_placed_from_100_m_off(cli, rasterio, chia, tmp_path, is_built):
    if is_built:
        assert cli("map", "build", chia / "map_photos", "--out", tmp_path / "map.tif")[0] == 0
    misses = misses_m(cli, (tmp_path if is_built else chia) / "map.tif", chia)
    assert (len(misses) >= 9, statistics.median(miss_m for miss_m, _ in misses) < 3) == (True, True)
    assert all(miss_m < radius_m for miss_m, radius_m in misses)


@pytest.mark.slow
@pytest.mark.parametrize("fault", ["mirrored", "another site's"])
def test_no_real_photo_is_placed_on_a_wrong_map(cli, rasterio, chia, seneca, tmp_path, fault):
    import cv2

    with rasterio.open(shutil.copyfile(chia / "map.tif", tmp_path / "map.tif"), "r+") as file:
        pixels = file.read()[..., ::-1]
        if fault != "mirrored":
            photos = [cv2.imread(str(path), 0) for path in sorted(seneca.glob("*.[jJ]*"))[:64:4]]
            pixels[:] = cv2.resize(np.block([photos[row::4] for row in range(4)]), pixels.shape[:0:-1])
        file.write(pixels)
    assert misses_m(cli, tmp_path / "map.tif", chia) == []
