"""The table of confidence bands."""

from lpformula.inference.bands import anderson_rubin, resampled, symmetric
from lpformula.inference.bands.band import Band

BANDS: dict[str, Band] = {
    band.name: band for band in (*symmetric.BANDS, *resampled.BANDS, anderson_rubin.BAND)
}
