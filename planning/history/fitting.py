"""Fitting demand to a history. Rates vary over the catalogue as a gamma variable, which a part's own periods update.

`forecast` gives the plans their customers and sizes. A period weighs less the older it is, and less if the part's rate
has probably been drawn anew since, as when a part dies or starts. `fit_history`, which backtests compare with, takes
each part for one customer, and weighs all periods the same.

In both, the future rate is the past one times a drift of mean 1, and the catalogue's numbers are those that best
predict the later periods from the earlier. Parts with no demand may be dead or new, so their prior is fitted apart.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import gammaln, softmax

from finalphase.envs.demand.sizes import MAX_SIZE
from finalphase.support.arrays import Floats, Ints
from finalphase.support.checks import number
from finalphase.support.compiling import compiled

# Where a catalogue is too small to say, the estimates stay near these. Each is held loosely, on a logarithmic scale.
USUAL_SHAPE = 1.0
USUAL_DRIFT = 0.5
LOOSENESS = 0.7
LARGE_CATALOGUE = 200  # from so many parts on, the figures are rounded, so that parts share their plans
_RATE_STEP = 1.1
_CV_STEP = 1.15
_MOST_CV = 3.0
_SPREAD_BY_DOUBT = 2  # 1 would match a geometric law's variance, but real sizes have heavier tails
_DORMANT_SHARE = 0.9  # of the least demand that a part with a sale can get; it leaves room for the rounding
_USUAL_FADING = 0.1
_USUAL_CHANGES = 0.1  # the share of parts whose rate changes, before any data
_CHANGES_WEIGHT = 5  # that guess counts as so many parts
_CHANGE_ROUNDS = 10

# For splitting each period's count of parts into customers and their sizes.
SIZE_STEP = 1.2
_SIZES: Floats = np.power(SIZE_STEP, np.arange(int(math.log(MAX_SIZE, SIZE_STEP)) + 1), dtype=np.float64)
_SIZE_ROUNDS = 30
_QUARTILES = (0.25, 0.5, 0.75)
_QUARTILES_APART = 1.349  # in standard deviations of a normal law
_NEGLIGIBLE = 1e-10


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


def _checked_drift(counts: Floats, drift: float | None) -> float | None:
    """Refuse a bad drift, and a history that gives nothing to fit on."""
    drift = None if drift is None else number("drift", drift, at_least=0)
    if not np.nansum(counts):
        raise ValueError("the history holds no demand at all in the periods to fit on, so no rate can be estimated")
    return drift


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
    drift = _checked_drift(counts, drift)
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


@dataclass(frozen=True)
class Catalogue:
    """What a catalogue's past says of customers.

    Attributes:
        prior_customers: each part counts as having had so many customers more.
        dormant_customers: the same for a part that has had none.
        prior_periods: each part counts as having been watched for so many periods more.
        drift: the coefficient of variation of the change in a part's rate from the past to the future.
        discount: a period's weight, as a share of the next one's.
        changed_share: the share of parts whose rate was drawn anew at some time.
    """

    prior_customers: float
    dormant_customers: float
    prior_periods: float
    drift: float
    discount: float
    changed_share: float = 0.0


class Forecast(NamedTuple):
    """For each part, the customers of a period, the coefficient of variation of that rate, and their mean size."""

    rates: Floats
    cvs: Floats
    sizes: Floats
    catalogue: Catalogue


class _Past(NamedTuple):
    """Customers by part and age, newest first, and the weight of each period before any discount."""

    customers: Floats
    weights: Floats

    def predicted(self, catalogue: Catalogue) -> tuple[Floats, Floats]:
        """Each part's rate and its coefficient of variation."""
        discounts = catalogue.discount ** np.arange(self.weights.shape[1])
        seen = (self.weights * self.customers) @ discounts
        watched = self.weights @ discounts
        shape = np.where(self.customers.any(axis=1), catalogue.prior_customers + seen, catalogue.dormant_customers)
        rates = shape / (catalogue.prior_periods + watched)
        cvs = np.sqrt((1 + 1 / shape) * (1 + catalogue.drift**2) - 1)
        return rates, cvs


def forecast(counts: Floats, drift: float | None = None) -> Forecast:
    """From the demand by part and period, oldest first, with NaN where it is unknown. ``drift`` is not estimated."""
    drift = _checked_drift(counts, drift)
    customers, sizes, doubts = split_into_customers(counts)
    by_age = _known_by_age(customers)
    watched = by_age[~np.isnan(by_age).all(axis=1)]
    earlier, later = _halves(watched)
    catalogue = _fitted(earlier, later, drift, float(np.nanmean(customers)))
    past, changed_share = _weighed(by_age)
    rates, cvs = past.predicted(catalogue)
    # A part with no sale never gets more demand than one with a sale.
    most = _DORMANT_SHARE * catalogue.prior_customers / catalogue.dormant_customers / sizes
    rates = np.where(past.customers.any(axis=1), rates, rates * np.minimum(most, 1))
    # Doubt about the mean size is doubt about all demand to come, and also spreads the next customer's size.
    cvs = np.minimum(np.sqrt((1 + cvs**2) * (1 + doubts) - 1), _MOST_CV)
    spread = np.minimum(1 + _SPREAD_BY_DOUBT * doubts, MAX_SIZE / sizes)
    rates = rates / spread
    sizes = sizes * spread
    if len(watched) >= LARGE_CATALOGUE:
        shared_sizes = np.minimum(rounded(sizes, SIZE_STEP), MAX_SIZE)
        rates = rounded(rates * sizes / shared_sizes, _RATE_STEP)
        cvs = rounded(cvs, _CV_STEP)
        sizes = shared_sizes
    return Forecast(rates, cvs, sizes, replace(catalogue, changed_share=changed_share))


def rounded(values: Floats, step: float) -> Floats:
    """The nearest whole power of ``step``."""
    return np.asarray(step ** np.rint(np.log(values) / np.log(step)))


def _known_by_age(values: Floats) -> Floats:
    """Each row's known values, newest first. So an unknown period is no evidence, and ages nothing."""
    newest_first = values[:, ::-1]
    packed = np.take_along_axis(newest_first, np.argsort(np.isnan(newest_first), axis=1, kind="stable"), axis=1)
    return packed[:, : max(int(np.count_nonzero(~np.isnan(packed), axis=1).max()), 1)]


def _halves(by_age: Floats) -> tuple[_Past, Floats]:
    """The earlier half of each part's known periods, weighed, and the later half."""
    known = np.count_nonzero(~np.isnan(by_age), axis=1)
    is_later = np.arange(by_age.shape[1]) < ((known + 1) // 2)[:, None]
    oldest_first = np.where(is_later, np.nan, by_age)[:, ::-1]
    earlier, _ = _weighed(_known_by_age(oldest_first))
    return earlier, np.where(is_later, by_age, np.nan)


def _weighed(by_age: Floats) -> tuple[_Past, float]:
    """Weigh each period by the chance that the part's rate has not changed since. Also gives the share that change."""
    known = ~np.isnan(by_age)
    customers = np.nan_to_num(by_age)
    recent = np.cumsum(customers, axis=1)
    watched = np.cumsum(known, axis=1)
    total = recent[:, -1:]
    periods = watched[:, -1:]
    if not total.any():
        return _Past(customers, known.astype(np.float64)), 0.0
    scale = USUAL_SHAPE * periods.sum() / total.sum()

    def evidence(seen: Floats, length: Floats) -> Floats:
        shape = USUAL_SHAPE + seen
        return np.asarray(gammaln(shape) - shape * np.log(scale + length) + USUAL_SHAPE * np.log(scale))

    # Column k is a change k + 1 periods ago; a part's last known column is no change at all.
    fits = evidence(recent, watched) + evidence(total - recent, periods - watched)
    unchanged = known & (watched == periods)
    has_sales = total[:, 0] > 0
    share = _USUAL_CHANGES
    for _ in range(_CHANGE_ROUNDS):
        priors = np.where(unchanged, 1 - share, share / np.maximum(periods - 1, 1))
        chances = softmax(np.where(known, fits + np.log(priors), -1e300), axis=1)
        changes = (chances * ~unchanged)[has_sales].sum()
        share = float((changes + _CHANGES_WEIGHT * _USUAL_CHANGES) / (has_sales.sum() + _CHANGES_WEIGHT))
    weights = np.where(has_sales[:, None], np.cumsum(chances[:, ::-1], axis=1)[:, ::-1], 1.0)
    return _Past(customers, weights * known), share


def _fitted(earlier: _Past, later: Floats, drift: float | None, mean: float) -> Catalogue:
    """By maximum likelihood, held loosely near usual values."""
    usual = np.log([USUAL_SHAPE, 1, USUAL_SHAPE / mean, USUAL_DRIFT, _USUAL_FADING])
    outcome = np.nansum(later, axis=1)
    periods = np.count_nonzero(~np.isnan(later), axis=1)

    def catalogue_of(logs: Floats) -> Catalogue:
        shape, dormant_ratio, scale, found_drift, fading = np.exp(logs).tolist()
        discount = float(np.exp(-fading / earlier.weights.shape[1]))
        return Catalogue(shape, shape * dormant_ratio, scale, found_drift if drift is None else drift, discount)

    def misfit(logs: Floats) -> float:
        rates, cvs = earlier.predicted(catalogue_of(logs))
        distance = (((logs - usual) / LOOSENESS) ** 2).sum() / 2
        return float(distance - log_chances(outcome, rates * periods, cvs).sum()) / len(later)

    bounds = [(log - 8, log + 8) for log in usual]
    best = minimize(misfit, usual, method="L-BFGS-B", bounds=bounds, options={"ftol": 1e-12})
    return catalogue_of(best.x)


def split_into_customers(counts: Floats) -> tuple[Floats, Floats, Floats]:
    """The expected customers by part and period, each part's mean size, and that size's squared relative error.

    Sizes follow a geometric law, whose mean is the median of its posterior under the sizes of the whole catalogue.
    A median, so that one part's bulk order moves no other part. It is exactly 1 where single demands explain the data.
    """
    likelihoods = _log_likelihoods(counts, _SIZES)
    likelihoods = np.exp(likelihoods - likelihoods.max(axis=1, keepdims=True))
    sold = np.nansum(counts, axis=1) > 0
    # Before any data, half of all parts are sold singly. That counts as one part of the catalogue.
    usual = np.append(0.5, 0.5 / _SIZES[1:] / (1 / _SIZES[1:]).sum())
    prior = usual
    for _ in range(_SIZE_ROUNDS):
        weights = likelihoods[sold] * prior
        prior = ((weights / weights.sum(axis=1, keepdims=True)).sum(axis=0) + usual) / (sold.sum() + 1)
    cumulative = np.cumsum(likelihoods * prior, axis=1)
    low, medians, high = (_SIZES[np.argmax(cumulative >= share * cumulative[:, -1:], axis=1)] for share in _QUARTILES)
    customers = _expected_customers(counts, medians)
    # So that customers × size gives the parts back, where there are many.
    seen = np.nansum(customers, axis=1) + 1
    sizes = np.clip((np.nansum(counts, axis=1) + medians) / seen, 1, MAX_SIZE)
    # The error of a mean of so many sizes, unless the catalogue's other parts narrow it.
    doubts = np.minimum((1 - 1 / sizes) / seen, (np.log(high / low) / _QUARTILES_APART) ** 2)
    return customers, sizes, doubts


def drawn_sizes(count: int, customers_a_period: float, size: float, generator: np.random.Generator) -> Ints:
    """The sizes of the customers of one period, drawn so that they add up to ``count``."""
    if size == 1 or count == 1:
        return np.ones(count, np.int64)
    first, weights, _ = _chances_of_customers(count, customers_a_period / (size - 1))
    customers = first + int(np.searchsorted(np.cumsum(weights), generator.random() * weights.sum()))
    cuts = np.sort(generator.choice(count - 1, customers - 1, replace=False)) + 1
    return np.diff(cuts, prepend=0, append=count)


@compiled
def _chances_of_customers(count: int, odds: float) -> tuple[int, Floats, float]:
    """The least likely number of customers that matters, weights from it on, and the logarithm of their unit.

    n customers take ``count`` parts with the weight oddsⁿ C(count - 1, n - 1) / n!, where odds = rate / (size - 1).
    """
    peak = (math.sqrt((1 + odds) ** 2 + 4 * odds * count) - 1 - odds) / 2  # where the weights stop rising
    mode = min(max(int(peak) + 1, 1), count)
    reach = int(math.sqrt(-2 * math.log(_NEGLIGIBLE) * mode)) + 8
    first = max(mode - reach, 1)
    last = min(mode + reach, count)
    weights = np.ones(last - first + 1)
    for customers in range(mode, last):
        step = odds * (count - customers) / (customers * (customers + 1))
        weights[customers + 1 - first] = weights[customers - first] * step
    for customers in range(mode - 1, first - 1, -1):
        step = odds * (count - customers) / (customers * (customers + 1))
        weights[customers - first] = weights[customers + 1 - first] / step
    ways = math.lgamma(count) - math.lgamma(mode) - math.lgamma(count - mode + 1)
    return first, weights, mode * math.log(odds) + ways - math.lgamma(mode + 1)


@compiled
def _log_likelihoods(counts: Floats, sizes: Floats) -> Floats:
    """By part and size, at the rate that gives the part's mean count."""
    result = np.zeros((len(counts), len(sizes)))
    for part in range(len(counts)):
        known = counts[part][~np.isnan(counts[part])]
        for place, size in enumerate(sizes):
            rate = known.sum() / max(len(known), 1) / size
            result[part, place] = -rate * len(known)
            for count in known[known > 0]:
                if size == 1:
                    result[part, place] += count * math.log(rate) - math.lgamma(count + 1)
                else:
                    _, weights, unit = _chances_of_customers(int(count), rate / (size - 1))
                    result[part, place] += count * math.log(1 - 1 / size) + unit + math.log(weights.sum())
    return result


@compiled
def _expected_customers(counts: Floats, sizes: Floats) -> Floats:
    customers = counts.copy()
    for part, size in enumerate(sizes):
        known = ~np.isnan(counts[part])
        rate = counts[part][known].sum() / max(known.sum(), 1) / size
        for period, count in enumerate(counts[part]):
            if size > 1 and count > 1:
                first, weights, _ = _chances_of_customers(int(count), rate / (size - 1))
                customers[part, period] = first + (np.arange(len(weights)) * weights).sum() / weights.sum()
    return customers
