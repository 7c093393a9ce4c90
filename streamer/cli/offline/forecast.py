"""`volmon forecast` gives each symbol's volatility now and ahead."""

from streamer.cli.flags.options import AS_JSON, ForecastFlags
from streamer.cli.flags.tape_options import TapeFlags, TapePaths
from streamer.cli.printing import print_json


def forecast(paths: TapePaths, flags: ForecastFlags, tape: TapeFlags, as_json: bool = AS_JSON) -> None:
    """Give each symbol's volatility at the end of the tapes, its percentile, its term structure and its cone.

    \b
    Examples:
      volmon forecast spx.csv
      volmon forecast spx.csv vix.csv --implied spx=vix --horizon 10d --confidence 97.5%
    """
    from streamer.research.risk.forecast import forecast_lines, forecast_tapes

    forecasts = forecast_tapes(tape.open(paths, flags))
    if as_json:
        print_json({"symbols": forecasts})
    else:
        print(*forecast_lines(forecasts), sep="\n")
