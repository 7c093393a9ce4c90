"""From the user's schedule to the variance that a bar is expected to have on top of the usual."""

import math

from streamer.market.cleaner import NO_RANGE, Move
from streamer.market.intraday import Intraday
from streamer.monitor.news import AFTERMATH, SeriesNews, share_by
from streamer.monitor.pipeline import Stage
from streamer.monitor.series import Series, Step
from streamer.schema.symbol import NewsState, ReactionState


class NewsStage(Stage[SeriesNews]):
    """Raises the `factor` of a move that spans scheduled news, so that an ordinary reaction surprises no model."""

    name = "news"
    schema = NewsState

    def advance(self, step: Step) -> None:
        series, move = step.series, step.move or step.look
        if not series.settings.has_events or move is None or move.stalled or not series.bar_length:
            return
        news = series.news = self.states[series]
        news.follow_week()
        state, intraday = news.state, isinstance(series.timeline, Intraday)
        now = step.bar.time if intraday else series.period_of(step.bar.time + step.bar.left)
        seen = now - series.bar_length if state.seen is None else state.seen
        reactions = state.reactions + [_reaction(step, move, *event) for event in news.between(seen, now)]
        added = [
            news.size(each.name) * _gained(each, seen, now) if intraday else news.size(each.name) for each in reactions
        ]
        usual = move.bars * move.factor * series.bar_hours()
        if reactions:
            move.factor *= 1 + sum(added) / usual
            move.inside, step.news = NO_RANGE, reactions[-1].name
        if step.move is None:
            return
        surplus = move.log_return**2 / series.forecast * series.bar_hours() - usual
        for reaction, own in zip(reactions, added, strict=True):
            reaction.added += surplus * own / (sum(added) or 1.0)
        state.seen, state.reactions = now, []
        for reaction in reactions:
            if intraday and now - reaction.began < AFTERMATH + reaction.sudden:
                state.reactions.append(reaction)
            elif math.isfinite(reaction.added):
                news.learn(reaction.name, reaction.added / news.size(reaction.name))

    def is_blank(self, state: SeriesNews) -> bool:
        return state.state.seen is None

    def save(self, series: Series) -> NewsState:
        return self.states[series].state

    def restore(self, series: Series, saved: NewsState) -> SeriesNews:
        assert series.timeline is not None
        events, grid = series.settings.events(series.symbol), series.settings.grid
        return SeriesNews(events, series.timeline, grid, series.bar_length, saved)


def _reaction(step: Step, move: Move, moment: int, name: str) -> ReactionState:
    """News that comes while the market is shut is taken in by its first bar."""
    length = step.series.bar_length
    start = step.bar.time + step.bar.left - length
    return ReactionState(name, start if move.closed and moment < start else moment - 1, length)


def _gained(reaction: ReactionState, start: int, end: int) -> float:
    return share_by(end - reaction.began, reaction.sudden) - share_by(start - reaction.began, reaction.sudden)
