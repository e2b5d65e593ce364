"""`map build`: one grey, tiled GeoTIFF from orthophotos or from photos, which is quick to read in flight."""

import math
from collections.abc import Iterator
from itertools import product
from pathlib import Path
from typing import Protocol

import numpy as np

from gps_resilience.errors import UserError
from gps_resilience.geometry.planar import Vectors
from gps_resilience.tools.console import progress
from gps_resilience.tools.logs.tables import Warn
from gps_resilience.tools.maps.mosaic import Mosaic
from gps_resilience.tools.maps.photos import TABLE, Photo, read_photos
from gps_resilience.vision.maps.features import FINEST_M
from gps_resilience.vision.maps.geotiff import WIDEST_M, GeoTiff, Grid, SiteFrame, gdal
from gps_resilience.vision.maps.site_map import TAG, USUAL_ACCURACY_M, Elevation, Header, check_picture
from gps_resilience.vision.views import Pixels

BLOCK_PX, OVERVIEWS = 1024, [2, 4, 8]
MOST_AREA_M2 = 200e6
ELEVATION_CELLS, FINEST_ELEVATION_M = 200, 5.0


class Source(Protocol):
    corners_m: Vectors
    pixel_m: float

    def grey(self, grid: Grid) -> Pixels: ...


def build_map(paths: list[Path], out: Path, warn: Warn) -> None:
    if out.exists():
        raise UserError(f"{out}: exists already, and is left as it is; name another file")
    files, photos = _sort_sources(paths, warn)
    middle_deg = np.median([(photo.latitude_deg, photo.longitude_deg) for photo in photos], axis=0) if photos else None
    frame = GeoTiff(files[0]).frame if middle_deg is None else SiteFrame(*middle_deg.tolist())
    rasters = [GeoTiff(path, frame) for path in files]
    models = [each for each in rasters if each.is_elevation]
    pictures = [each for each in rasters if not each.is_elevation]
    for raster in pictures if pictures or photos else models:
        check_picture(raster)
    sources: list[Source] = [*sorted(pictures, key=lambda each: each.pixel_m)]
    accuracy_m = USUAL_ACCURACY_M
    if photos:
        mosaic = Mosaic(photos, frame, np.array([_height_m(photo, frame, models) for photo in photos]))
        if left_out := len(photos) - len(mosaic.used):
            warn(f"{left_out} photos have no height or heading and match no other, and are left out")
        sources, accuracy_m = [*sources, mosaic], max(mosaic.accuracy_m, accuracy_m)
    pixel_m = max(2.0 ** round(math.log2(min(source.pixel_m for source in sources))), FINEST_M)
    grid = Grid.covering(np.concatenate([source.corners_m for source in sources]), pixel_m)
    area_m2, across_m = grid.rows * grid.columns * pixel_m**2, abs(grid.corners_m[2] - grid.corners_m[0])
    if area_m2 > MOST_AREA_M2 or across_m > WIDEST_M:
        limits = f"{MOST_AREA_M2 / 1e6:g} km² and {WIDEST_M / 1e3:g} km across"
        raise UserError(
            f"{paths[0]}: the map would cover {area_m2 / 1e6:.0f} km², over the limits of {limits}; crop it"
        )
    header, draft = Header(accuracy_m=accuracy_m, elevation=_elevation(models, grid)), out.with_name(f"{out.name}.part")
    out.parent.mkdir(parents=True, exist_ok=True)
    try:
        corners = progress(_blocks(grid), desc="writing", unit="block")
        blocks = (((row, column), _merged(sources, grid.part(row, column, BLOCK_PX))) for row, column in corners)
        _write(draft, frame, grid, header, blocks)
        draft.rename(out)
    except gdal()[0].errors.RasterioError as error:
        raise UserError(f"{out}: cannot be written ({error})") from None
    finally:
        draft.unlink(missing_ok=True)


def _sort_sources(paths: list[Path], warn: Warn) -> tuple[list[Path], list[Photo]]:
    """A folder holds photos, or else the tiles of a map."""
    files, photos = [path for path in paths if not path.is_dir()], list[Photo]()
    for folder in filter(Path.is_dir, paths):
        tiles = sorted(path for path in folder.iterdir() if path.suffix.lower() in (".tif", ".tiff"))
        has_photos = any(
            path.suffix.lower() in (".jpg", ".jpeg") or path.name.lower() == TABLE for path in folder.iterdir()
        )
        if tiles and not has_photos:
            files += tiles
        else:
            photos += read_photos(folder, warn)
    if steep := [photo for photo in photos if photo.is_steep]:
        warn(f"{len(steep)} photos do not look down and are left out, such as {steep[0].path.name}")
    if len(steep) == len(photos) and not files:
        raise UserError(f"{paths[0]}: none of the photos looks down")
    return files, [photo for photo in photos if not photo.is_steep]


def _height_m(photo: Photo, frame: SiteFrame, models: list[GeoTiff]) -> float:
    """Above the take-off, or else above the elevation model. The fit of the photos to each other corrects it."""
    spot = Grid(frame.to_map(photo.latitude_deg, photo.longitude_deg), 1.0, 1, 1)
    heights_m = (photo.height_m, *(photo.altitude_m - model.values(spot).item() for model in models))
    return next(filter(math.isfinite, heights_m), math.nan)


def _elevation(models: list[GeoTiff], grid: Grid) -> Elevation | None:
    if not models:
        return None
    cell_m = max(max(grid.rows, grid.columns) * grid.pixel_m / ELEVATION_CELLS, FINEST_ELEVATION_M)
    cells = Grid.covering(grid.corners_m, cell_m)
    heights_m = np.fmax.reduce([model.values(cells) for model in models]).astype(float).round(1)
    if np.isnan(heights_m).all():
        raise UserError(f"{models[0].path}: this elevation model covers no part of the map")
    corner_m = grid.north_west_m - grid.corners_m.mean()
    rows = [[None if math.isnan(height_m) else height_m for height_m in row] for row in heights_m.tolist()]
    return Elevation(west_m=corner_m.real, north_m=corner_m.imag, cell_m=cell_m, heights_m=rows)


def _blocks(grid: Grid) -> list[tuple[int, int]]:
    return list(product(range(0, grid.rows, BLOCK_PX), range(0, grid.columns, BLOCK_PX)))


def _merged(sources: list[Source], grid: Grid) -> Pixels:
    """The first source that has a pixel gives it."""
    grey = np.zeros((grid.rows, grid.columns), np.uint8)
    for source in sources:
        at_px = grid.pixels(source.corners_m)
        overlaps = (
            at_px.real.max() > -1
            and at_px.real.min() < grid.columns
            and at_px.imag.max() > -1
            and at_px.imag.min() < grid.rows
        )
        if overlaps and not grey.all():
            grey = np.where(grey > 0, grey, source.grey(grid))
    return grey


def _write(
    path: Path, frame: SiteFrame, grid: Grid, header: Header, blocks: Iterator[tuple[tuple[int, int], Pixels]]
) -> None:
    rasterio, _ = gdal()
    transform = rasterio.Affine(grid.pixel_m, 0, grid.north_west_m.real, 0, -grid.pixel_m, grid.north_west_m.imag)
    raster = {"width": grid.columns, "height": grid.rows, "count": 1, "dtype": "uint8", "nodata": 0}
    layout = {
        "tiled": True,
        "compress": "deflate",
        "zlevel": 1,
        "predictor": 2,
        "sparse_ok": True,
        "bigtiff": "if_safer",
    }
    with rasterio.open(path, "w", "GTiff", crs=frame.crs, transform=transform, **raster, **layout) as file:
        for (row, column), grey in blocks:
            file.write(grey, 1, window=((row, row + grey.shape[0]), (column, column + grey.shape[1])))
        file.update_tags(**{TAG: header.model_dump_json()})
        file.build_overviews(OVERVIEWS, rasterio.enums.Resampling.average)
