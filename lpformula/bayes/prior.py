"""The prior as the user states it."""

from dataclasses import dataclass
from typing import Any

from lpformula import options
from lpformula.exceptions import LPError

_WIDEST = 1e100  # the sampler squares these numbers and their inverses


@dataclass(frozen=True, kw_only=True)
class Prior:
    r"""The prior of a Bayesian local projection.

    Below, x is the shock variable, y the outcome, and :math:`s_a` the residual standard deviation
    of an AR(1) with a constant fitted to the series a.

    Parameters
    ----------
    response_mean, response_sd : float
        The normal prior of the response to a unit shock, in the units of y per unit of x.
    first_stage : (float, float)
        Bounds of the uniform prior of the instrument's coefficient :math:`\pi`, in the units of
        x per unit of the instrument. The default says that the instrument raises x.
    tightness : float
        :math:`\lambda` of the Minnesota prior; smaller values shrink more. Lag l of the series a
        has standard deviation :math:`\lambda s_x / (l s_a)` in the first stage and
        :math:`\lambda f s_y / (l s_a)` in the second, where :math:`f^2 = \sum_{j=0}^h d^{2j}`.
    decay : float
        d, between 0 and 1. The first lag of x has mean d in the first stage, the first lag of y
        has mean :math:`d^{h+1}` in the second, and all other lags have mean 0. Use 0 for data
        that are already differenced; a series written with ``diff()`` gets 0 by itself. With
        ``errors="ma"``, moving-average coefficient j has mean :math:`d^j` and standard deviation
        :math:`\lambda / j`.
    wishart_df : float
        Degrees of freedom, above 1, of the inverse-Wishart prior of the two stages' errors.
    wishart_scale : (float, float), optional
        The diagonal of its scale matrix, for x and for y. The default is
        :math:`(s_x^2, s_y^2)`. A model with one stage uses only the second.
    smoothing : float, optional
        Ties each response to the one before. Horizons are sampled in order, and each after the
        first has the previous posterior mean as its prior mean, and the previous posterior
        variance plus :math:`\tau^2` for each period between them as its prior variance, where
        :math:`\tau` is ``smoothing`` times :math:`s_y / s_x`. Try 0.25. This uses the data more
        than once, and small values give intervals that are far too narrow.

    Examples
    --------
    An instrument that lowers the shock variable, and data in growth rates:

    >>> import lpformula as lpf
    >>> lpf.Prior(first_stage=(-10, 0), decay=0).first_stage
    (-10.0, 0.0)
    """

    response_mean: float = 0.0
    response_sd: float = 10.0
    first_stage: tuple[float, float] = (0.0, 10.0)
    tightness: float = 0.89
    decay: float = 0.85
    wishart_df: float = 3.0
    wishart_scale: tuple[float, float] | None = None
    smoothing: float | None = None

    def __post_init__(self) -> None:
        checked: dict[str, Any] = {
            "response_mean": _moderate("response_mean", self.response_mean),
            "response_sd": _above("response_sd", self.response_sd, 0),
            "first_stage": _pair("first_stage", self.first_stage),
            "tightness": _above("tightness", self.tightness, 0),
            "decay": options.number("decay", self.decay),
            "wishart_df": _above("wishart_df", self.wishart_df, 1),
        }
        if self.wishart_scale is not None:
            scales = _pair("wishart_scale", self.wishart_scale)
            checked["wishart_scale"] = tuple(_above("wishart_scale", s, 0) for s in scales)
        if self.smoothing is not None:
            checked["smoothing"] = _above("smoothing", self.smoothing, 0)
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        if self.first_stage[0] >= self.first_stage[1]:
            raise LPError(f"first_stage must be (lower, upper), not {self.first_stage}.")
        if not 0 <= self.decay <= 1:
            raise LPError(f"decay must lie between 0 and 1, not {self.decay:g}.")


Prior.__init__ = options.checks_keywords(Prior.__init__)  # type: ignore[method-assign]


def _moderate(name: str, value: object) -> float:
    number = options.number(name, value)
    if abs(number) > _WIDEST:
        raise LPError(f"{name} must be at most {_WIDEST:g} in size, not {value!r}.")
    return number


def _above(name: str, value: object, bound: float) -> float:
    number = _moderate(name, value)
    if 0 < number < 1 / _WIDEST:
        raise LPError(f"{name} must be at least {1 / _WIDEST:g}, not {value!r}.")
    if number <= bound:
        raise LPError(f"{name} must be above {bound}, not {value!r}.")
    return number


def _pair(name: str, value: Any) -> tuple[float, float]:
    try:
        first, second = value
    except (TypeError, ValueError):
        raise LPError(f"{name} must be a pair of numbers, not {value!r}.") from None
    return _moderate(f"Each of {name}", first), _moderate(f"Each of {name}", second)
