"""Processes from the literature on local projections.

Each has the innovation of interest first, which is the one that can be made sparse or common.
"""

from lpformula import options
from lpformula.simulate.process import VAR


@options.checks_keywords
def autoregression(rho: float = 0.95, psi: float = 0.0) -> VAR:
    r"""The AR(1) and AR(2) of Herbst and Johannsen (2020), with an observed shock ``s``.

    .. math:: y_t = (\rho + \psi) y_{t-1} - \rho \psi y_{t-2} + s_t + \nu_t,

    where :math:`s` and :math:`\nu` are independent standard normal.

    Parameters
    ----------
    rho : float
        The persistence; 1 is a unit root. The paper uses 0.99, 0.95 and 0.9.
    psi : float
        The second root. The paper's 0.4 gives a hump-shaped response.

    Examples
    --------
    >>> import lpformula as lpf
    >>> lpf.simulate.autoregression(0.9, psi=0.4).response("y", "s", 3).round(2).tolist()
    [1.0, 1.3, 1.33, 1.26]
    """
    rho, psi = options.number("rho", rho), options.number("psi", psi)
    coefs: list[list[list[float]]] = [[[rho + psi, 0], [0, 0]], [[-rho * psi, 0], [0, 0]]]
    return VAR(
        coefs if psi else coefs[0], [[1, 1], [1, 0]], names=["y", "s"], shocks={"s": 0, "y": 1}
    )


@options.checks_keywords
def feedback_system(beta: float = 0.5, strength: float = 1.0) -> VAR:
    r"""The policy ``s`` with feedback and an instrument ``z`` of Inoue, Jordà and Kuersteiner.

    .. math::

        y_t &= \beta s_t + 0.75 y_{t-1} + u_{yt} \\
        s_t &= 0.5 s_{t-1} - 0.25 y_{t-1} + \pi z_t + u_{st}

    where :math:`z, u_y, u_s` are independent standard normal. This is section 6.3 of "Inference
    for Local Projections" (2024).

    Parameters
    ----------
    beta : float
        The impact of ``s`` on ``y``. With 0 there is no response at any horizon.
    strength : float
        :math:`\pi`, which is 1 in the paper. With one lag of ``y`` and ``s`` as controls, the
        first-stage F averages about ``1 + periods * strength**2``.

    Examples
    --------
    >>> import lpformula as lpf
    >>> lpf.simulate.feedback_system(beta=0.5).response("y", "s", 2).round(3).tolist()
    [0.5, 0.562, 0.445]
    """
    beta, strength = options.number("beta", beta), options.number("strength", strength)
    impact: list[list[float]] = [[beta * strength, beta, 1], [strength, 1, 0], [1, 0, 0]]
    return VAR(_feedback(beta), impact, names=["y", "s", "z"], shocks={"z": 0, "s": 1, "y": 2})


@options.checks_keywords
def noisy_instrument(noise: float = 0.5, beta: float = 0.5) -> VAR:
    r"""An endogenous policy ``s``, whose shock the instrument ``z`` measures with error.

    .. math::

        y_t &= \beta s_t + 0.75 y_{t-1} + b_t + 0.5 a_t \\
        s_t &= 0.5 s_{t-1} - 0.25 y_{t-1} + \varepsilon_t + a_t \\
        z_t &= \varepsilon_t + \sigma m_t

    where :math:`\varepsilon, a, b, m` are independent standard normal. The dynamics are those of
    :func:`feedback_system`, but :math:`a` moves both variables, so OLS is inconsistent. The
    first-stage coefficient is :math:`1 / (1 + \sigma^2)`.

    Parameters
    ----------
    noise : float
        :math:`\sigma`. With one lag of ``y`` and ``s`` as controls, the first-stage F averages
        about ``1 + periods / (1 + 2 * noise**2)``: 8 gives a weak instrument in 250 periods.
    beta : float
        The impact of ``s`` on ``y``.

    Examples
    --------
    >>> import lpformula as lpf
    >>> list(lpf.simulate.noisy_instrument(noise=8).sample(250, seed=0))
    ['y', 's', 'z']
    """
    noise, beta = options.number("noise", noise), options.number("beta", beta)
    impact: list[list[float]] = [[beta, beta + 0.5, 1, 0], [1, 1, 0, 0], [1, 0, 0, noise]]
    return VAR(_feedback(beta), impact, names=["y", "s", "z"], shocks={"s": 0})


def bivariate_var() -> VAR:
    r"""The recursive VAR(1) of Inoue, Jordà and Kuersteiner (2024, equation 9), made stable.

    .. math::

        x_t &= 0.7 x_{t-1} + 0.2 y_{t-1} + e_{xt} \\
        y_t &= 0.2 x_{t-1} + 0.7 y_{t-1} + e_{xt} + e_{yt}

    The paper prints 0.4 in place of 0.2, which has a root of 1.1 and explodes.
    ``chol(x, y, lags=1)`` identifies both shocks.

    Examples
    --------
    >>> import lpformula as lpf
    >>> lpf.simulate.bivariate_var().response("y", "x", 2).round(2).tolist()
    [1.0, 0.9, 0.81]
    """
    return VAR([[0.7, 0.2], [0.2, 0.7]], [[1, 0], [1, 1]], names=["x", "y"])


def _feedback(beta: float) -> list[list[float]]:
    """The lag matrix of (y, s, z), with the equation of s substituted into that of y."""
    return [[0.75 - 0.25 * beta, 0.5 * beta, 0], [-0.25, 0.5, 0], [0, 0, 0]]
