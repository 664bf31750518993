"""The fit of single demands: each part is one customer, and all periods weigh the same. Backtests compare with it.

Rates vary over the catalogue as a gamma variable, which a part's own k demands in e known periods update. The future
rate is the past one times a drift of mean 1, whose coefficient of variation is the catalogue's too. Parts with no
demand at all may be dead or not yet launched, so their prior is fitted apart.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize
from scipy.special import gammaln

from finalphase.support.arrays import Floats
from finalphase.support.checks import number

# Where a catalogue is too small to say, the estimates stay near these. Each is held loosely, on a logarithmic scale.
USUAL_SHAPE = 1.0
USUAL_DRIFT = 0.5
LOOSENESS = 0.7


@dataclass(frozen=True)
class Fit:
    """What a catalogue's past says.

    Attributes:
        prior_demands: the gamma shape of rates over the catalogue. Each part counts as having had so many demands more.
        dormant_demands: the same for a part that has had no demand.
        prior_periods: the gamma's inverse scale. Each part counts as having been watched for so many periods more.
        drift: the coefficient of variation of the change in a part's rate from the past to the future.
    """

    prior_demands: float
    dormant_demands: float
    prior_periods: float
    drift: float

    def rate(self, demands: Floats, periods: Floats) -> Floats:
        """The expected future demand per period, after so many demands in so many known periods."""
        return self._evidence(demands) / (self.prior_periods + periods)

    def cv(self, demands: Floats) -> Floats:
        """The coefficient of variation of that rate: doubt about the past rate, and drift."""
        return np.asarray(np.sqrt((1 + 1 / self._evidence(demands)) * (1 + self.drift**2) - 1))

    def _evidence(self, demands: Floats) -> Floats:
        return np.where(demands > 0, self.prior_demands + demands, self.dormant_demands)


def totals(counts: Floats) -> tuple[Floats, Floats]:
    """Each part's demands, and its number of known periods."""
    return np.nansum(counts, axis=1), np.count_nonzero(~np.isnan(counts), axis=1).astype(np.float64)


def require_demand(counts: Floats) -> None:
    """Refuse a history that gives nothing to fit on."""
    if not np.nansum(counts):
        raise ValueError("the history holds no demand at all in the periods to fit on, so no rate can be estimated")


def log_chances(counts: Floats, means: Floats, cvs: Floats) -> Floats:
    """Those of Poisson counts whose means are gamma variables, up to terms that depend on the counts alone."""
    means = np.maximum(means, 1e-300)
    shapes = cvs**-2
    ways = gammaln(shapes + counts) - gammaln(shapes)
    return np.asarray(ways + counts * np.log(means / (shapes + means)) - shapes * np.log1p(means / shapes))


def fit_history(counts: Floats, drift: float | None = None) -> Fit:
    """Find the fit that best predicts the second half of these periods from the first, by maximum likelihood.

    Args:
        counts: demand by part and period, with NaN where it is unknown.
        drift: use this drift, and do not estimate it.
    """
    drift = None if drift is None else number("drift", drift, at_least=0)
    require_demand(counts)
    half = counts.shape[1] // 2
    halves = np.column_stack([*totals(counts[:, :half]), *totals(counts[:, half:])])
    groups, sizes = np.unique(halves, axis=0, return_counts=True)  # parts with the same totals count together
    earlier, watched, later, periods = groups.T
    usual = np.log([USUAL_SHAPE, 1, USUAL_SHAPE / float(np.nanmean(counts)), USUAL_DRIFT])

    def fit_of(logs: Floats) -> Fit:
        shape, dormant_ratio, scale, found_drift = np.exp(logs).tolist()
        return Fit(shape, shape * dormant_ratio, scale, found_drift if drift is None else drift)

    def misfit(logs: Floats) -> float:
        fit = fit_of(logs)
        log_chance = log_chances(later, fit.rate(earlier, watched) * periods, fit.cv(earlier))
        return float((((logs - usual) / LOOSENESS) ** 2).sum() / 2 - sizes @ log_chance)

    best = minimize(misfit, usual, method="Nelder-Mead", options={"xatol": 1e-6, "fatol": 1e-9, "maxiter": 5_000})
    return fit_of(best.x)
