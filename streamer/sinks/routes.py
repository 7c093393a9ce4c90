"""A sink's route says which notices it wants."""

import contextlib
from collections.abc import Callable, Collection, Iterator
from typing import NamedTuple, get_args

from streamer.common.errors import InputError
from streamer.common.globs import matches
from streamer.common.rates import budget_name
from streamer.common.times import parse_duration, time_zone
from streamer.schema.records import Alert, Kind, Severity, Status
from streamer.sinks.config import AlertmanagerConfig, AppriseConfig, SinkConfig, TerminalConfig, is_chat
from streamer.sinks.quiet_hours import QuietHours

_SEVERITIES = get_args(Severity)  # the least first


class BudgetPolicy(NamedTuple):
    """A sink's budget takes these values from the rest of the configuration."""

    shared: str | None = None  # the budget of every sink that has none of its own
    default: str | None = None  # failing that, the one of a sink that a person reads
    passes: Callable[[Alert], bool] = lambda _: False  # whether a symbol's own notice goes out beside events


_NO_POLICY = BudgetPolicy()


class Route:
    """A route checks a sink's routing keys. Making one raises InputError, whose message starts with the bad key."""

    def __init__(self, config: SinkConfig, default_zone: str | None = None, policy: BudgetPolicy = _NO_POLICY) -> None:
        self.is_chat = is_chat(config)
        self.mirrors_open_alerts = isinstance(config, AlertmanagerConfig)  # so it is told of those already open
        with naming_key("timezone"):
            self.zone = time_zone(config.timezone or default_zone or "UTC")
        spans = [config.hours] if isinstance(config.hours, str) else config.hours or ()
        with naming_key("hours"):
            self.quiet_hours = QuietHours(spans, self.zone)
            if spans and not (config.timezone or default_zone):
                raise InputError('quiet hours need a named zone: add one such as timezone = "Europe/Berlin"')
        if isinstance(config, AppriseConfig) and config.group_interval:
            with naming_key("group_interval"):
                parse_duration(config.group_interval)
                if not self.is_chat:
                    raise InputError("only a chat groups its messages")
        read_by_people = self.is_chat or isinstance(config, TerminalConfig)
        self.kinds = set(config.kinds or (kind for kind in get_args(Kind) if read_by_people or kind != "digest"))
        if self.mirrors_open_alerts and "digest" in self.kinds:
            raise InputError("kinds: Alertmanager takes only alerts, so it cannot have the digest")
        usual = (status for status in get_args(Status) if not (self.is_chat and status == "resolved"))
        self.statuses = set(config.statuses or usual)
        self._symbols = config.symbols
        self._least = _SEVERITIES.index(config.min_severity)
        self._policy = policy
        self.budget = policy.shared or (policy.default if read_by_people and config.symbols is None else None)
        if config.budget is not None:
            with naming_key("budget"):
                self.budget = budget_name(config.budget) or policy.shared

    def fits_budget(self, alert: Alert, is_list: bool) -> bool:
        """A sink with a budget gets that budget's events, in place of the symbols' own alerts."""
        if alert.budget:
            return alert.budget == self.budget
        holds = self.budget is not None and (is_list or self.budget != self._policy.default)
        return alert.kind != "volatility" or alert.test or not holds or self._policy.passes(alert)

    def wants_symbol(self, symbol: str) -> bool:
        return self._symbols is None or any(matches(pattern, symbol) for pattern in self._symbols)

    def concerns(self, alert: Alert) -> bool:
        """Return whether the alert's kind and subject are wanted. Of several symbols, one is enough."""
        if alert.kind not in self.kinds:
            return False
        is_about_all = alert.kind in ("digest", "state")
        return is_about_all or any(map(self.wants_symbol, (alert.symbol, *(alert.members or ()))))

    def admits(self, alert: Alert, *, is_first: bool = False) -> bool:
        """The first notice that a sink would get of an alert counts as `firing`, even if it is an escalation."""
        statuses = {alert.status, "firing"} if is_first else {alert.status}
        grave = _SEVERITIES.index(alert.severity) >= self._least
        return self.concerns(alert) and (alert.kind == "digest" or (grave and bool(statuses & self.statuses)))

    def idle_parts(self, names: Collection[str] | None, has_digest: bool) -> Iterator[str]:
        """Describe each key that can match nothing. `names` are all that an alert can be about, if they are known."""
        for pattern in self._symbols or () if names is not None else ():
            if not any(matches(pattern, name) for name in names or ()):
                yield f"symbols: {pattern!r} matches no symbol, group or feed"
        if not self.statuses & {"firing", "escalated"}:
            yield "statuses: this matches nothing, since an alert's end goes only where its start went"
        if self.quiet_hours.always:
            yield "hours: the sink is quiet all week, so it matches nothing"
        if self.kinds == {"digest"} and not has_digest:
            yield "kinds: this matches nothing, since there is no [digest] table"


@contextlib.contextmanager
def naming_key(key: str, joint: str = ": ") -> Iterator[None]:
    """Put the key of the configuration before the message of an InputError from the block."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{key}{joint}{error}") from None
