import hashlib
import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pooch
import pytest

from lpformula import datasets, lp
from lpformula.datasets import download
from lpformula.exceptions import DataError, LPError

NAME, CONTENT = "example.csv", b"a,b\n1,2\n"


@pytest.fixture
def site(tmp_path, monkeypatch):
    """A loopback server with one file, in place of the real address, and an empty cache."""
    requests = []

    class Handler(SimpleHTTPRequestHandler):
        def log_message(self, *arguments):
            requests.append(self.path)

    served, cache = tmp_path / "served", tmp_path / "cache"
    served.mkdir()
    (served / NAME).write_bytes(CONTENT)
    server = HTTPServer(("127.0.0.1", 0), partial(Handler, directory=served))
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    monkeypatch.delenv("LPFORMULA_DATA", raising=False)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr(download, "BASE_URL", f"http://127.0.0.1:{server.server_port}/")
    monkeypatch.setitem(download.SHA256, NAME, hashlib.sha256(CONTENT).hexdigest())
    monkeypatch.setattr(pooch, "os_cache", lambda project: cache)
    yield SimpleNamespace(served=served, cache=cache, requests=requests, server=server)
    server.shutdown()
    server.server_close()


@pytest.fixture
def local_files(shared, monkeypatch):
    monkeypatch.setenv("LPFORMULA_DATA", str(shared / "data"))


def test_macro_units_and_calendar():
    data = datasets.load_macro()
    assert list(data) == ["gdp", "cons", "inv", "gov", "prices", "infl", "unemp", "rate"]
    pd.testing.assert_index_equal(
        data.index, pd.period_range("1959Q1", "2009Q3", freq="Q", name="quarter")
    )
    np.testing.assert_allclose(data["infl"], 4 * data["prices"].diff(), atol=0.02)
    assert np.exp(data["gdp"].iloc[0] / 100) == pytest.approx(2710.349)


@pytest.mark.parametrize(
    ("load", "names", "shape"),
    [
        (datasets.load_grunfeld, ["firm", "year"], (11, 20)),
        (datasets.load_wage_panel, ["person", "year"], (545, 8)),
    ],
)
def test_bundled_panels_are_balanced(load, names, shape):
    index = load().index
    assert (index.names, index.levshape, len(index)) == (names, shape, np.prod(shape))
    assert index.is_unique and index.levels[1].dtype.kind == "i"


def test_file_is_downloaded_once_with_progress(site, capsys):
    assert download.fetch(NAME, True).read_bytes() == CONTENT
    assert "100%" in capsys.readouterr().err
    assert download.fetch(NAME, True) == site.cache / NAME
    assert site.requests == [f"/{NAME}"]


def test_damaged_cache_is_replaced(site, capsys):
    download.fetch(NAME, False).write_bytes(b"damaged")
    assert download.fetch(NAME, False).read_bytes() == CONTENT
    assert "100%" not in capsys.readouterr().err


def test_wrong_download_is_discarded(site):
    (site.served / NAME).write_bytes(b"<html>Please log in</html>")
    with pytest.raises(DataError, match="wrong checksum"):
        download.fetch(NAME, False)
    assert not list(site.cache.iterdir())


def test_missing_file_names_the_way_out(site):
    (site.served / NAME).unlink()
    with pytest.raises(DataError, match="HTTPError.*LPFORMULA_DATA"):
        download.fetch(NAME, False)


def test_offline_names_the_way_out(site):
    site.server.verify_request = lambda *arguments: False
    with pytest.raises(DataError, match="ConnectionError.*offline.*LPFORMULA_DATA"):
        download.fetch(NAME, False)


def test_folder_is_checked_and_never_falls_back_on_the_network(site, monkeypatch):
    monkeypatch.setenv("LPFORMULA_DATA", str(site.served))
    assert download.fetch(NAME, False) == site.served / NAME
    (site.served / NAME).write_bytes(b"edited")
    with pytest.raises(DataError, match="checksum differs"):
        download.fetch(NAME, False)
    (site.served / NAME).unlink()
    with pytest.raises(DataError, match="cannot be read"):
        download.fetch(NAME, False)
    assert not site.requests


def test_progress_must_be_a_flag(site):
    with pytest.raises(LPError, match="progress"):
        datasets.load_macrohistory(progress="no")


@pytest.mark.parametrize(
    ("load", "first", "last", "freq"),
    [
        (datasets.load_ramey_zubairy, "1889Q1", "2015Q4", "Q"),
        (datasets.load_gertler_karadi, "1979-07", "2012-06", "M"),
        (datasets.load_barnichon_brownlees, "1959Q1", "2007Q2", "Q"),
    ],
)
def test_replication_calendars(local_files, load, first, last, freq):
    assert load().index.equals(pd.period_range(first, last, freq=freq))


def test_fiscal_states_are_as_documented(local_files):
    data = datasets.load_ramey_zubairy()
    assert data["slack"].isna().equals(data["unemp"].isna())
    assert (data["rec"] == data["slack"].shift()).loc["1890Q2":].all(skipna=False)
    assert data.index[data["wwii"]].equals(pd.period_range("1941Q3", "1945Q4", freq="Q"))


def test_macrohistory_differences_stay_within_countries(local_files):
    data = datasets.load_macrohistory()
    assert data.index.levshape == (18, 151)
    np.testing.assert_allclose(data["dstir"], data.groupby("iso")["stir"].diff(), atol=1e-9)


@pytest.mark.parametrize(
    ("load", "formula", "rows"),
    [
        (datasets.load_macro, "gdp ~ lp(infl, h=[1])", 201),
        (datasets.load_grunfeld, "invest ~ lp(value, h=[1]) | fe(firm)", 11 * 19),
        (datasets.load_wage_panel, "lwage ~ lp(union, h=[1]) | fe(person, year)", 545 * 7),
        (datasets.load_ramey_zubairy, "y ~ lp(newsy, h=[1]) | state(rec)", 503),
        (datasets.load_gertler_karadi, "ebp ~ lp(gs1, h=[1]) | iv(ff4_tc)", 269),
        (datasets.load_barnichon_brownlees, "yg ~ lp(ir, h=[1])", 193),
        (datasets.load_macrohistory, "lgrgdp ~ lp(lgcpi, h=[1]) | fe(iso)", 2648),
    ],
)
def test_formula_needs_no_time_argument(local_files, load, formula, rows):
    assert set(lp(formula, load()).fit(cov_type="nonrobust").nobs) == {rows}
