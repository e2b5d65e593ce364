"""Reads any GeoTIFF onto a grid of metres east and north of the site's middle."""

import math
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gps_resilience.errors import UserError
from gps_resilience.geometry.planar import Floats, Vectors
from gps_resilience.vision.opencv import opencv
from gps_resilience.vision.views import Pixels, as_points

NO_RASTERIO = "a map needs rasterio and pyproj: install gps_resilience[map]"
CACHE_MB = 32
PIXELS_M = 0.002, 100.0  # outside these, the numbers are not in the units of the CRS
AREA_MARGIN_DEG = 6.0  # a UTM zone is often used in the next one
WIDEST_M = 30_000.0
SAMPLES, SAMPLE_PX = 7, 64


def gdal() -> tuple[Any, Any]:
    """rasterio and pyproj."""
    try:
        import pyproj
        import rasterio
    except ImportError as error:
        raise UserError(f"{NO_RASTERIO} ({error})") from None
    pyproj.network.set_network_enabled(False)
    rasterio.env.set_gdal_config("GDAL_CACHEMAX", CACHE_MB * 2**20)
    return rasterio, pyproj


class SiteFrame:
    """A transverse Mercator projection with its origin at the site. Over 15 km its scale is true to 3 mm in 1 km."""

    def __init__(self, latitude_deg: float, longitude_deg: float) -> None:
        self.crs = f"+proj=tmerc +lat_0={latitude_deg:.7f} +lon_0={longitude_deg:.7f} +datum=WGS84 +units=m"
        self._projection = gdal()[1].Proj(self.crs)

    def to_map(self, latitude_deg: float, longitude_deg: float) -> complex:
        return complex(*self._projection(longitude_deg, latitude_deg))

    def to_geodetic(self, position_m: complex) -> tuple[float, float]:
        longitude_deg, latitude_deg = self._projection(position_m.real, position_m.imag, inverse=True)
        return latitude_deg, longitude_deg


class Grid(NamedTuple):
    """North is up."""

    north_west_m: complex  # the outer corner of the first pixel
    pixel_m: float
    rows: int
    columns: int

    @classmethod
    def covering(cls, places_m: Vectors, pixel_m: float) -> "Grid":
        west_m, north_m = places_m.real.min(), places_m.imag.max()
        rows, columns = (math.ceil(np.ptp(part) / pixel_m) for part in (places_m.imag, places_m.real))
        return cls(complex(west_m, north_m), pixel_m, max(rows, 1), max(columns, 1))

    @property
    def corners_m(self) -> Vectors:
        return self.north_west_m + self.pixel_m * corners_px(self.rows, self.columns).conj()

    def place_m(self, pixels: Any) -> Any:
        """Of column + 1j * row, counted to the middle of a pixel as OpenCV does."""
        return self.north_west_m + self.pixel_m * np.conj(pixels + 0.5 + 0.5j)

    def pixels(self, places_m: Any) -> Any:
        return np.conj(places_m - self.north_west_m) / self.pixel_m - 0.5 - 0.5j

    def part(self, row: int, column: int, side_px: int) -> "Grid":
        rows, columns = min(side_px, self.rows - row), min(side_px, self.columns - column)
        return Grid(self.north_west_m + self.pixel_m * complex(column, -row), self.pixel_m, rows, columns)


def corners_px(rows: int, columns: int) -> Vectors:
    return np.array([0, columns, complex(columns, rows), 1j * rows])


class GeoTiff:
    def __init__(self, path: Path, frame: SiteFrame | None = None) -> None:
        """With no `frame`, it has one of its own."""
        rasterio, pyproj = gdal()
        self.path, self.file = path, _open(path)
        crs = pyproj.CRS.from_wkt(self.file.crs.to_wkt())
        try:
            self._to_earth = pyproj.Transformer.from_crs(crs, "EPSG:4326", always_xy=True)
        except pyproj.exceptions.ProjError:
            raise UserError(f"{path}: its CRS, {crs.name}, is not tied to the Earth") from None
        middle_deg = self._geodetic(complex(self.file.width, self.file.height) / 2)
        _check_crs(path, crs, *middle_deg)
        self.frame = frame or SiteFrame(*middle_deg)
        self.corners_m = np.array([self.frame.to_map(*self._geodetic(at)) for at in corners_px(*self.file.shape)])
        if frame and not abs(frame.to_map(*middle_deg)) < WIDEST_M:
            raise UserError(f"{path}: is of another site, at {middle_deg[0]:.3f}, {middle_deg[1]:.3f}")
        self.pixel_m = float(abs(self.corners_m[1] - self.corners_m[0])) / self.file.width
        if not PIXELS_M[0] < self.pixel_m < PIXELS_M[1]:
            raise UserError(f"{path}: in {crs.name} a pixel would be {self.pixel_m:.2g} m wide; is that CRS right?")
        kinds = rasterio.enums.ColorInterp
        self._bands = [band for band, kind in enumerate(self.file.colorinterp, 1) if kind is not kinds.alpha][:3]
        self._palette = None
        if self.file.colorinterp[0] is kinds.palette:
            self._palette = np.array(list(self.file.colormap(1).values()), np.float32)[:, :3].mean(axis=1)
        self._range: tuple[float, float] | None = (0.0, 255.0) if self.file.dtypes[0] == "uint8" else None

    @property
    def is_elevation(self) -> bool:
        return len(self._bands) == 1 and self.file.dtypes[0].startswith(("float", "int"))

    def _geodetic(self, pixel: complex) -> tuple[float, float]:
        longitude_deg, latitude_deg = self._to_earth.transform(*_through(self.file.transform, pixel.real, pixel.imag))
        return latitude_deg, longitude_deg

    def _pixel(self, place_m: complex) -> complex:
        latitude_deg, longitude_deg = self.frame.to_geodetic(place_m)
        stored = self._to_earth.transform(longitude_deg, latitude_deg, direction="INVERSE")
        return complex(*_through(~self.file.transform, *stored))

    def values(self, grid: Grid) -> Floats:
        """The mean of its colours, or its heights. NaN where it has no data."""
        cv2, at_px = opencv(), np.array([self._pixel(corner_m) for corner_m in grid.corners_m.tolist()])
        left, top = (max(math.floor(part.min()) - 1, 0) for part in (at_px.real, at_px.imag))
        bottom, right = (
            min(math.ceil(part.max()) + 1, most) for part, most in zip((at_px.imag, at_px.real), self.file.shape)
        )
        if left >= right or top >= bottom:
            return np.full((grid.rows, grid.columns), np.nan, np.float32)
        shrink = min(self.pixel_m / grid.pixel_m, 1.0)
        rows, columns = math.ceil((bottom - top) * shrink), math.ceil((right - left) * shrink)
        read = self._read(((top, bottom), (left, right)), rows, columns)
        read_px = (at_px.real - left) * columns / (right - left) + 1j * (at_px.imag - top) * rows / (bottom - top)
        ends = (as_points(each - 0.5 - 0.5j) for each in (read_px, corners_px(grid.rows, grid.columns)))
        return cv2.warpPerspective(
            read, cv2.getPerspectiveTransform(*ends), (grid.columns, grid.rows), borderValue=np.nan
        )

    def _read(self, window: tuple[tuple[int, int], tuple[int, int]], rows: int, columns: int) -> Floats:
        rasterio, _ = gdal()
        how = rasterio.enums.Resampling.average if self._palette is None else rasterio.enums.Resampling.nearest
        try:
            bands = self.file.read(
                self._bands, window=window, out_shape=(len(self._bands), rows, columns), resampling=how
            )
            has_data = self.file.dataset_mask(window=window, out_shape=(rows, columns)) > 0
        except rasterio.errors.RasterioError:
            raise UserError(f"{self.path}: damaged near row {window[0][0]}, column {window[1][0]}") from None
        mean = bands.mean(axis=0, dtype=np.float32) if self._palette is None else self._palette[bands[0]]
        return np.where(has_data, mean, np.float32(np.nan))

    def grey(self, grid: Grid) -> Pixels:
        """0 is no data."""
        darkest, brightest = self._range = self._range or self._sampled_range()
        grey = ((self.values(grid) - darkest) * (255 / (brightest - darkest))).clip(1, 255)
        return np.nan_to_num(grey).round().astype(np.uint8)

    def _sampled_range(self) -> tuple[float, float]:
        """A file of 16 bits seldom uses them all."""
        side_px = min(SAMPLE_PX, *self.file.shape)
        tops, lefts = (np.linspace(0, size - side_px, SAMPLES, dtype=int).tolist() for size in self.file.shape)
        windows = (((top, top + side_px), (left, left + side_px)) for top in tops for left in lefts)
        values = np.array([self._read(window, side_px, side_px) for window in windows])
        darkest, brightest = np.nanpercentile(values, [0.1, 99.9]) if np.isfinite(values).any() else (0.0, 65535.0)
        return float(darkest), float(max(brightest, darkest + 1e-6))


def _through(transform: Any, x: float, y: float) -> tuple[float, float]:
    return transform.a * x + transform.b * y + transform.c, transform.d * x + transform.e * y + transform.f


def _open(path: Path) -> Any:
    rasterio, _ = gdal()
    if not path.is_file():  # GDAL would take some names for addresses
        raise UserError(f"{path}: no such file")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
            file = rasterio.open(path.absolute(), driver="GTiff")
    except rasterio.errors.RasterioError:
        raise UserError(f"{path}: not a GeoTIFF, or a damaged one") from None
    if not file.crs or file.transform.is_identity or file.transform.is_degenerate:
        raise UserError(f"{path}: has no georeference; export it as a GeoTIFF with its CRS")
    return file


def _check_crs(path: Path, crs: Any, latitude_deg: float, longitude_deg: float) -> None:
    code = crs.to_epsg()
    area = code and gdal()[1].CRS.from_epsg(code).area_of_use
    is_inside = abs(latitude_deg) <= 90 and abs(longitude_deg) <= 360
    if area and is_inside:
        wide_deg = (area.east - area.west) % 360 or 360
        is_inside = area.south - AREA_MARGIN_DEG <= latitude_deg <= area.north + AREA_MARGIN_DEG
        is_inside &= (longitude_deg - area.west + AREA_MARGIN_DEG) % 360 <= wide_deg + 2 * AREA_MARGIN_DEG
    if not is_inside:
        raise UserError(f"{path}: its coordinates lie outside the area of {crs.name}; is that CRS right?")
