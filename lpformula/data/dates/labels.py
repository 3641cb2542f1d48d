"""Labels that are dates, in a column that need not be a calendar."""

from typing import Any

import numpy as np
import pandas as pd

from lpformula.data import amounts, columns
from lpformula.data.dates import text, words
from lpformula.data.dates.datetimes import read_datetimes
from lpformula.data.dates.periods import choose_reading
from lpformula.exceptions import DataError


def read_labels(column: Any) -> tuple[pd.Series, text.Reading, str] | None:
    """A categorical column as dates, with their reading and frequency. None if it has others."""
    if not columns.is_categorical(column):
        return None
    labels = column.cat.categories
    if labels.dtype.kind not in "OUT" or not any(words.is_date(str(cell)) for cell in labels[:20]):
        return None
    cells = [str(label).strip() for label in labels]
    is_known = np.array([not amounts.marks_missing(cell) for cell in cells])
    texts = [cell for cell, known in zip(cells, is_known, strict=True) if known]
    if all(cell.isdecimal() and len(cell) != 8 and cell[:2] not in ("19", "20") for cell in texts):
        return None  # codes
    try:
        readings = text.readings(texts)
    except words.UnreadableDate:
        return None
    reading = choose_reading(readings, texts, "a column of text", "observed")
    try:
        frequency = read_datetimes(reading.dates, reading.utc, "", None).frequency
    except DataError:
        frequency = ""
    dates = np.full(len(cells) + 1, np.datetime64("NaT", "us"))
    dates[:-1][is_known] = reading.dates
    return pd.Series(dates[column.cat.codes.to_numpy()]), reading, frequency
