"""Queries over a million stored notices, beside the same search in a file sink's JSON lines."""

import contextlib
import tempfile
import time
from pathlib import Path

import msgspec

from streamer.common.times import DAY, SECOND
from streamer.daemon.storage.alert_log import AlertLog, Query
from streamer.monitor.alerts import AlertLifeCycle
from streamer.schema.desk import AlertLogEntry
from streamer.schema.records import Alert

NOTICES, SYMBOLS, START, SPACING = 1_000_000, 2_000, 20_000 * DAY, 60 * SECOND
END = START + NOTICES // 2 * SPACING
QUERIES = {
    "The newest": Query(),
    "One symbol, in the last 7 days": Query(symbol="C7-USD", since=END - 7 * DAY),
    "One symbol, ever": Query(symbol="C7-USD"),
    "A pattern that matches every symbol": Query(symbol="*-USD"),
    "One day, long ago": Query(since=START + 9 * DAY, until=START + 10 * DAY),
    "A kind that never came": Query(kind="data"),
    "Every symbol by pattern, and a kind that never came": Query(symbol="*-USD", kind="data"),
}


def notices(first, count):
    for number in range(first, first + count):
        cycle, at = AlertLifeCycle(f"C{number % SYMBOLS}-USD", "volatility"), START + number * SPACING
        yield cycle.announce(at, "It fell 5.1% in 20 minutes, to 5,890. Volatility is 6 times normal.", move=-0.051)
        yield from cycle.end(at + SPACING // 2, "It has calmed down, at 5,902.")


def seconds(work):
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def main():
    with tempfile.TemporaryDirectory() as name, contextlib.closing(AlertLog(Path(name))) as history:
        with (lines := Path(name, "alerts.jsonl")).open("wb") as file:
            for first in range(0, NOTICES // 2, 50_000):
                some = list(notices(first, 50_000))
                history.add(list(map(AlertLogEntry, some)), {}, END)
                file.write(msgspec.json.Encoder().encode_lines(some))
        decode = msgspec.json.Decoder(Alert).decode
        with lines.open("rb") as file:
            peer = seconds(lambda: [alert for alert in map(decode, file) if alert.symbol == "C7-USD"])
        size = history.file.path.stat().st_size / 1e6
        print(f"## The history of alerts\n\n{NOTICES:,} notices of {SYMBOLS:,} symbols take {size:,.0f} MB.")
        print(f"Each query asks for 1,000, and the median of three is shown. Searching JSON lines took {peer:.2f} s.\n")
        print("| Query | Seconds | Times faster than the lines |\n|---|---|---|")
        for title, query in QUERIES.items():
            taken = sorted(seconds(lambda query=query: history.page(query, 1000)) for _ in range(3))[1]
            print(f"| {title} | {taken:.3f} | {peer / taken:,.0f} |")


if __name__ == "__main__":
    main()
