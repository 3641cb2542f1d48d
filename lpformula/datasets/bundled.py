"""Data that statsmodels and linearmodels ship, so that no network is needed."""

import numpy as np
import pandas as pd

_LOGGED = {
    "realgdp": "gdp",
    "realcons": "cons",
    "realinv": "inv",
    "realgovt": "gov",
    "cpi": "prices",
}


def load_macro() -> pd.DataFrame:
    """US quarterly macroeconomic series, 1959Q1 to 2009Q3.

    Returns
    -------
    DataFrame
        Indexed by ``quarter``, with columns

        - ``gdp``, ``cons``, ``inv``, ``gov``: 100 times the log of real GDP, consumption, private
          investment and federal spending, so that responses are in percent;
        - ``prices``: 100 times the log of the consumer price index;
        - ``infl``: its change, in percent at an annual rate. It is missing in the first quarter,
          where statsmodels has a zero;
        - ``unemp``, ``rate``: the unemployment and 3-month Treasury bill rates, in percent.

    Notes
    -----
    Source: statsmodels' ``macrodata``, compiled by Skipper Seabold from FRED and the Bureau of
    Labor Statistics. Licence: public domain.

    Examples
    --------
    >>> import lpformula as lpf
    >>> lpf.datasets.load_macro()[["gdp", "infl", "rate"]].head(2).round(2)
                gdp  infl  rate
    quarter
    1959Q1   790.48   NaN  2.82
    1959Q2   792.98  2.34  3.08
    """
    from statsmodels.datasets import macrodata

    raw = macrodata.load_pandas().data
    data = (100 * np.log(raw[list(_LOGGED)])).rename(columns=_LOGGED)
    data = data.assign(infl=raw["infl"].iloc[1:], unemp=raw["unemp"], rate=raw["tbilrate"])
    quarters = pd.PeriodIndex.from_fields(
        year=raw["year"].astype(int), quarter=raw["quarter"].astype(int), freq="Q"
    )
    return data.set_axis(quarters.rename("quarter"))


def load_grunfeld() -> pd.DataFrame:
    """Investment of 11 US firms, 1935 to 1954.

    Returns
    -------
    DataFrame
        Indexed by ``firm`` and ``year``, with columns ``invest`` (gross investment), ``value``
        (market value at the end of the year) and ``capital`` (plant and equipment), at 1947 prices.

    Notes
    -----
    Source: statsmodels' ``grunfeld``, the data of Grunfeld's thesis as rebuilt by Kleiber and
    Zeileis (2008). Licence: public domain.

    Examples
    --------
    >>> import lpformula as lpf
    >>> lpf.datasets.load_grunfeld().loc["General Motors"].head(2)
          invest   value  capital
    year
    1935   317.6  3078.5      2.8
    1936   391.8  4661.7     52.6
    """
    from statsmodels.datasets import grunfeld

    raw = grunfeld.load_pandas().data.astype({"year": int})
    return raw.set_index(["firm", "year"]).sort_index()[["invest", "value", "capital"]]


def load_wage_panel() -> pd.DataFrame:
    """Wages of 545 young US men, 1980 to 1987: a panel with many entities and few periods.

    Returns
    -------
    DataFrame
        Indexed by ``person`` and ``year``, with columns

        - ``lwage``: the log wage; ``hours``: hours worked in the year;
        - ``union``, ``married``, ``black``, ``hisp``: indicators;
        - ``educ``, ``exper``, ``expersq``: years of schooling and of experience, and its square;
        - ``occupation``: a code.

    Notes
    -----
    Source: linearmodels' ``wage_panel``, from Vella and Verbeek (1998). Licence: none is stated
    for the data, which are read from the installed linearmodels.

    Examples
    --------
    >>> import lpformula as lpf
    >>> lpf.datasets.load_wage_panel().index.levshape
    (545, 8)
    """
    from linearmodels.datasets import wage_panel

    return wage_panel.load().rename(columns={"nr": "person"}).set_index(["person", "year"])
