"""Data of published studies, downloaded on first use."""

import pandas as pd

from lpformula import options
from lpformula.datasets.download import fetch

# Products with a state, which state() forms itself.
_STATE_PRODUCTS = ["exp", "recnewsy", "expnewsy", "recg", "expg"]


@options.checks_keywords
def load_ramey_zubairy(*, progress: bool = True) -> pd.DataFrame:
    """US government spending, output and military news, 1889Q1 to 2015Q4.

    Parameters
    ----------
    progress : bool
        Show a progress bar if the file has to be downloaded.

    Returns
    -------
    DataFrame
        Indexed by ``quarter``. The main columns are

        - ``y``, ``g``: real GDP and government spending, as shares of trend GDP;
        - ``newsy``: news about military spending, as a share of last quarter's trend GDP;
        - ``unemp``, ``tbill``: the unemployment and Treasury bill rates, in percent;
        - ``slack``: whether unemployment is at least 6.5%; ``rec``: the state of the paper's
          regressions, which is last quarter's ``slack`` from 1890Q2 on;
        - ``wwii``: 1941Q3 to 1945Q4; ``zlb_dummy``: the zero lower bound.

        The series that these are built from keep the authors' names.

    Notes
    -----
    Source: Ramey and Zubairy (2018), "Government Spending Multipliers in Good Times and in Bad",
    as prepared for LocalProjections.jl. Licence: none is stated; the authors publish the file
    for replication. See :doc:`/datasets` for the cache and for working offline.

    Examples
    --------
    >>> import lpformula as lpf
    >>> fiscal = lpf.datasets.load_ramey_zubairy()  # doctest: +SKIP
    """
    data = pd.read_csv(fetch("rz.csv.gz", progress), dtype={"slack": "boolean", "rec": "boolean"})
    years = data.pop("quarter")
    quarters = pd.PeriodIndex.from_fields(
        year=years.astype(int), quarter=(years % 1 * 4 + 1).astype(int), freq="Q"
    )
    return data.drop(columns=_STATE_PRODUCTS).set_axis(quarters.rename("quarter"))


@options.checks_keywords
def load_gertler_karadi(*, progress: bool = True) -> pd.DataFrame:
    """US monthly series and monetary policy surprises, July 1979 to June 2012.

    Parameters
    ----------
    progress : bool
        Show a progress bar if the file has to be downloaded.

    Returns
    -------
    DataFrame
        Indexed by ``month``, with columns

        - ``logip``, ``logcpi``: 100 times the log of industrial production and consumer prices;
        - ``ff``, ``gs1``, ``gs2``, ``cm5yr``, ``cm10yr``, ``cm5f5``, ``ff_exp1yr``: the funds rate,
          Treasury yields, a forward rate and the expected funds rate, in percent;
        - ``ebp``, ``mortg_spread_m``, ``cp3m_spread_m``: the excess bond premium, and the mortgage
          and commercial paper spreads;
        - ``ff4_tc`` (from 1990), ``mp1_tc`` (from 1988), ``ed2_tc``, ``ed3_tc``, ``ed4_tc`` (from
          1984): surprises in funds rate and Eurodollar futures around policy announcements.

    Notes
    -----
    Source: Gertler and Karadi (2015), "Monetary Policy Surprises, Credit Costs, and Economic
    Activity", as prepared for LocalProjections.jl. Licence: CC BY 4.0. See :doc:`/datasets` for
    the cache and for working offline.

    Examples
    --------
    >>> import lpformula as lpf
    >>> monetary = lpf.datasets.load_gertler_karadi()  # doctest: +SKIP
    """
    data = pd.read_csv(fetch("gk.csv.gz", progress))
    months = pd.PeriodIndex.from_fields(year=data.pop("year"), month=data.pop("month"), freq="M")
    return data.set_axis(months.rename("month"))


@options.checks_keywords
def load_barnichon_brownlees(*, progress: bool = True) -> pd.DataFrame:
    """US growth, inflation and interest rate, 1959Q1 to 2007Q2.

    Parameters
    ----------
    progress : bool
        Show a progress bar if the file has to be downloaded.

    Returns
    -------
    DataFrame
        Indexed by ``quarter``, with columns ``yg`` (real GDP growth, in percent at an annual
        rate), ``pi`` (inflation) and ``ir`` (the interest rate, in percent).

    Notes
    -----
    Source: Barnichon and Brownlees (2019), "Impulse Response Estimation by Smooth Local
    Projections", as prepared for LocalProjections.jl. Licence: CC0. See :doc:`/datasets` for the
    cache and for working offline.

    Dates and units are the file's. Take care when merging it with other data: ``yg`` matches the
    *next* quarter's growth in :func:`load_macro`, and ``pi`` averages 10.9, about three times the
    annual rate of inflation.

    Examples
    --------
    >>> import lpformula as lpf
    >>> macro = lpf.datasets.load_barnichon_brownlees()  # doctest: +SKIP
    """
    data = pd.read_csv(fetch("bb.csv.gz", progress))
    dates = pd.to_datetime(data.pop("date"), format="%m/%d/%Y")
    return data.set_axis(pd.PeriodIndex(dates, freq="Q", name="quarter"))


@options.checks_keywords
def load_macrohistory(*, progress: bool = True) -> pd.DataFrame:
    """Output, prices and interest rates of 18 countries, 1870 to 2020.

    Parameters
    ----------
    progress : bool
        Show a progress bar if the file has to be downloaded.

    Returns
    -------
    DataFrame
        Indexed by ``iso`` (the country code) and ``year``, with columns

        - ``lgrgdp``, ``lgcpi``: 100 times the log of real GDP and of ``cpi``, consumer prices;
        - ``stir``: the short-term interest rate, in percent;
        - ``dlgrgdp``, ``dlgcpi``, ``dstir``: their changes since the year before.

    Notes
    -----
    Source: release 6 of the Macrohistory Database of Jordà, Schularick and Taylor (2017),
    "Macrofinancial History and the New Business Cycle Facts", as prepared for LocalProjections.jl.
    Licence: CC BY-NC-SA 4.0, which rules out commercial use. See :doc:`/datasets` for the cache
    and for working offline.

    Examples
    --------
    >>> import lpformula as lpf
    >>> history = lpf.datasets.load_macrohistory()  # doctest: +SKIP
    """
    return pd.read_csv(fetch("jst.csv.gz", progress), index_col=["iso", "year"])
