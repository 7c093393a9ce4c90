"""A group's covariance and risk combine the factor model's correlations with each member's own forecast."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from filters.book import combine
from filters.factor.forecast import CovarianceForecast
from filters.tails import ReturnShape
from filters.types import Floats
from streamer.schema.groups import MemberBar
from streamer.schema.records import GroupRow

_FREEDOM = 6.0  # of the returns of a member that has no forecast of its own


def fill_risk(
    row: GroupRow,
    forecast: CovarianceForecast,
    latest: Mapping[str, MemberBar],
    given: Mapping[str, float],
    step: float,
    chance: float,
) -> None:
    """Fill in the row's risk, under the weights `given`, or else equal ones for the members that have a forecast."""
    variances = forecast.variances
    if not (known := ~np.isnan(variances)).any():
        return
    reports = [latest.get(symbol) for symbol in row.members]
    # The columns are the next bar's variance, value at risk, expected shortfall, and variance over an average bar's.
    risks = np.array([(*report.risk, report.ahead) if report else (math.nan,) * 4 for report in reports])
    if (warming := known & ~(risks[:, 1] > 0)).any():  # a saved model starts before its members' own
        losses = np.outer(np.sqrt(variances[warming]), ReturnShape(1.0, _FREEDOM).losses(chance))
        risks[warming] = np.column_stack([variances[warming], losses, np.ones(len(losses))])
    # For returns of unit variance, the correlation matrix is loadings @ loadings.T + diag(specific).
    loadings = forecast.loadings * np.sqrt(forecast.factor_variances / variances[:, None])
    specific = forecast.residual_variances / variances
    volatilities = np.sqrt(risks[:, 0] / risks[:, 3] / step)
    exposures = loadings * volatilities[:, None]
    row.exposures = tuple(map(tuple, exposures.tolist()))
    row.factor_volatilities = tuple(np.sqrt((exposures[known] ** 2).mean(axis=0)).tolist())
    row.residual_volatilities = tuple((np.sqrt(specific) * volatilities).tolist())
    row.average_correlation = forecast.average_correlation()
    priced = {symbol for symbol, has_figures in zip(row.members, known.tolist(), strict=True) if has_figures}
    row.unpriced = tuple(symbol for symbol, weight in given.items() if weight and symbol not in priced)
    weights = np.array([given.get(symbol, 0.0) for symbol in row.members]) if given else known / max(known.sum(), 1)
    if not (held := known & (weights != 0)).any():
        return

    def correlate(table: Floats) -> Floats:
        return np.asarray(loadings[held] @ (loadings[held].T @ table) + specific[held, None] * table)

    annual = (weights * volatilities)[held, None]
    row.portfolio_volatility = math.sqrt(float((annual * correlate(annual)).sum()))
    figures = np.column_stack([np.sqrt(risks[held, 0]), risks[held, 1:3]]) * weights[held, None]
    _, row.value_at_risk, row.expected_shortfall, _ = combine(figures, correlate, chance)


def weighted_return(bar: Sequence[MemberBar], given: Mapping[str, float]) -> float:
    if given:
        return sum(given[report.symbol] * report.log_return for report in bar if report.symbol in given)
    return sum(report.log_return for report in bar) / len(bar)


def log_score(previous: GroupRow, moves: Floats, step: float) -> float:
    """Return the normal log density of a bar under the previous row's covariance, by Woodbury's identity."""
    residuals = np.array(previous.residual_volatilities) ** 2 * step
    if not (present := np.isfinite(moves[: len(residuals)] + residuals)).any():
        return math.nan
    scales = np.sqrt(residuals[present])
    whitened = moves[: len(present)][present] / scales
    loadings = np.array(previous.exposures)[present] * math.sqrt(step) / scales[:, None]
    inner = np.eye(loadings.shape[1]) + loadings.T @ loadings
    projected = loadings.T @ whitened
    mahalanobis = whitened @ whitened - projected @ np.linalg.solve(inner, projected)
    return float(
        -(mahalanobis + np.linalg.slogdet(inner)[1] + len(scales) * math.log(2 * math.pi)) / 2 - np.log(scales).sum()
    )
