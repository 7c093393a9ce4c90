"""From a return to an estimate and a row."""

import math
from collections import defaultdict
from collections.abc import Sequence

import msgspec
import numpy as np

from filters import Estimate, Filter
from filters.base import update_together
from streamer.common.times import DAY
from streamer.monitor.pipeline import Stage
from streamer.monitor.series import Series, Step
from streamer.schema.records import Alert, Row
from streamer.schema.symbol import ModelState

LONGEST_STEP = 20.0  # bars; the rest of a longer stretch scales the return, and moves the filter's state no further
_WORTH_A_TRIAL = 3.0  # standard deviations; a smaller move inside a daily bar raises no alert
# Once warm, many filters of one of these models take their step in one compiled call, which cannot stop part of the
# way through. Any other filter runs Python code that may raise, so it is stepped by itself.
_COMPILED = frozenset({"auto", "sv", "ugarch", "ugarch-rs", "heston", "three-halves"})


class ModelStage(Stage[Filter]):
    """Gives each return to the series' filter, and fills in the step's `estimate` and `row`."""

    name = "model"
    schema = ModelState

    def process(self, steps: Sequence[Step]) -> None:
        if len(steps) > 1:
            steps = self._advance_compiled(steps)
        Stage.process(self, steps)

    def advance(self, step: Step) -> None:
        series, bar, move = step.series, step.bar, step.move
        if move is None:
            if step.look and bar.length >= DAY and abs(step.look.log_return) > _WORTH_A_TRIAL * step.look.sigma:
                _try_look(step, self.states[series])
            return
        model = self.states[series]
        if not move.stalled:
            _fill(step, model, _update(model, _observation(step, model)))
        elif series.row is not None:
            changes = {"time": bar.time, "dated": bar.dated, "history": bar.history, "move": math.nan}
            step.row = msgspec.structs.replace(series.row, **changes)

    def start(self, series: Series) -> Filter:
        series.filter = series.settings.filter(series.symbol, series.bar_years())
        return series.filter

    def save(self, series: Series) -> ModelState:
        model = self.states[series]
        return ModelState(model.step, model.save(), series.forecast)

    def restore(self, series: Series, saved: ModelState) -> Filter:
        model = series.settings.filter(series.symbol, saved.step)
        model.restore(saved.filter)
        series.filter, series.forecast = model, saved.forecast
        return model

    def stop(self, series: Series, time: int, dated: bool, reason: str) -> list[Alert]:
        series.filter, series.forecast, series.news = None, math.nan, None
        return []

    def _advance_compiled(self, steps: Sequence[Step]) -> list[Step]:
        """Step the filters that can go together, and return the other steps."""
        batches: defaultdict[str, list[Step]] = defaultdict(list)
        for step in steps:
            model, move = step.series.filter, step.move
            warm = model and move and not move.stalled and step.series.forecast >= 0
            batches[model.name if model and warm and model.name in _COMPILED else ""].append(step)
        others = batches.pop("", [])
        for batch in batches.values():
            models = [self.states[step.series] for step in batch]
            try:
                estimates = update_together(models, np.array(list(map(_observation, batch, models))))
            except Exception:  # the call failed before it stepped any filter
                others += batch
                continue
            for step, model, estimate in zip(batch, models, estimates, strict=True):
                try:
                    _fill(step, model, estimate)
                except Exception:
                    self.pipeline.fail(self, step)
        return others


def _stretch(series: Series, model: Filter) -> float:
    """An average bar, in the filter's steps. Only a model whose parameters are per year needs its true length."""
    return 1 / (series.timeline.state.variance_per_year * model.step) if series.timeline else 1.0


def _observation(step: Step, model: Filter) -> tuple[float, ...]:
    """The filter's input (see `filters.columns`): the return without the time-of-day pattern."""
    move = step.move or step.look
    assert move is not None
    steps = move.bars if move.bars < LONGEST_STEP else LONGEST_STEP
    plain = move.log_return / math.sqrt(move.factor * move.bars / steps)
    return (plain, steps * _stretch(step.series, model) if model.continuous_time else steps, *move.inside)


def _update(model: Filter, observation: tuple[float, ...]) -> Estimate:
    plain, steps, opening, high, low, realised = observation
    if steps == 1:  # `update` is quicker, but would round any other number of steps
        return model.update(plain, open=opening, high=high, low=low, realised_variance=realised)
    return update_together([model], np.array([observation]))[0]


def _annualiser(series: Series, model: Filter) -> float:
    return 1.0 if model.continuous_time else math.sqrt(model.step / series.bar_years())


def _try_look(step: Step, model: Filter) -> None:
    """Ask the model what it would say if the bar closed now, and leave it as it was."""
    before = model.save()
    step.look_estimate, step.annualiser = _update(model, _observation(step, model)), _annualiser(step.series, model)
    model.restore(before)


def _fill(step: Step, model: Filter, estimate: Estimate) -> None:
    """Put the pattern back into the filter's numbers."""
    series, bar, move = step.series, step.bar, step.move
    assert series.timeline is not None and move is not None
    annualiser, stretch = _annualiser(series, model), _stretch(series, model) if model.continuous_time else 1.0
    series.forecast_before, forecast = series.forecast, estimate.next_variance * stretch
    series.forecast, ahead = forecast, series.timeline.next_variance(bar.time)
    if series.news:
        ahead += series.news.within(series.bar_hours()) / series.bar_hours()
    series.ahead = ahead
    spread, variance = math.sqrt(ahead * stretch), move.factor * move.bars
    scale = math.sqrt(variance / (move.bars if move.bars < LONGEST_STEP else LONGEST_STEP))
    step.row = Row(
        bar.time,
        bar.dated,
        series.symbol,
        bar.price,
        move.log_return,
        math.sqrt(estimate.variance) * annualiser,
        estimate.volatility_low * annualiser,
        estimate.volatility_high * annualiser,
        forecast * ahead,
        estimate.value_at_risk * spread,
        estimate.expected_shortfall * spread,
        estimate.log_score - math.log(scale),
        estimate.pit,
        estimate.sample_size,
        estimate.turbulence,
        0.0,  # `pressure` and `firing` are for a later stage; keywords would slow every bar
        False,
        move.bars,
        move.log_return / math.sqrt(variance),
        bar.history,
        series.bar,
    )
    step.row.absolute = series.settings.absolute
    step.estimate, step.annualiser = estimate, annualiser
