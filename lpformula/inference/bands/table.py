"""The table of confidence bands."""

from lpformula.inference.bands import anderson_rubin, resampled, symmetric
from lpformula.inference.bands.band import Band
from lpformula.inference.bands.calibrated import band as calibrated

BANDS: dict[str, Band] = {
    band.name: band
    for band in (*symmetric.BANDS, *resampled.BANDS, anderson_rubin.BAND, *calibrated.BANDS)
}
