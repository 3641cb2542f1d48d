"""The results of a local projection."""

from typing import Any

from lpformula import options
from lpformula.results import plots
from lpformula.results.derived import Derived
from lpformula.results.hypotheses import Hypotheses
from lpformula.results.regressions import Regressions


class LPResults(Hypotheses, Derived, Regressions):
    """Estimated responses and their inference, from :meth:`LocalProjection.fit`.

    A *path* is one (outcome, shock, state). Entries are ordered by outcome, shock and state as
    written, then by horizon. Series and frames are indexed by ``horizon``, with ``outcome``,
    ``shock`` and ``state`` levels in front where there is more than one.

    Examples
    --------
    >>> import lpformula as lpf
    >>> data = lpf.datasets.load_macro()
    >>> res = lpf.lp("unemp + infl ~ lp(rate, h=0:8) + lags(unemp, infl, rate, 4)", data).fit()
    >>> list(res.params.index.names)
    ['outcome', 'horizon']
    """

    @options.checks_keywords
    def summary(self, alpha: float = 0.05) -> Any:
        """What was estimated and how, the responses, and notes on what to watch for.

        Parameters
        ----------
        alpha : float
            One minus the level of the intervals.

        Returns
        -------
        statsmodels.iolib.summary.Summary
            Prints as text, shows as HTML in notebooks, and has ``as_latex()`` and ``as_csv()``.

        Examples
        --------
        >>> import lpformula as lpf
        >>> data = lpf.datasets.load_macro()
        >>> res = lpf.lp("unemp ~ lp(gdp, h=0:4) + lags(unemp, gdp, 4)", data).fit()
        >>> res.summary().tables[1].title
        'Response of unemp to gdp'
        """
        from lpformula.results.summary import build_summary

        return build_summary(self, alpha)

    plot = plots.plot_responses
    plot_state = plots.plot_state

    def __repr__(self) -> str:
        steps = "".join(f", {step}" for step in self._steps)
        return f"<LPResults: {self._design.spec.text} ({self.method}, {self.cov_type}{steps})>"
