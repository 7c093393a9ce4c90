"""One tape, saved in many ways."""

import bz2
import gzip
import io
import json
import lzma
import zipfile
from datetime import date, datetime

import numpy as np
import pyarrow as pa
import pyarrow.parquet
import pytest

from streamer.common.errors import InputError

DAYS = [date(2024, 1, day) for day in (10, 11, 12, 15, 16, 17)]
PRICES = [998.5, 1001.25, 1003.0, 999.75, 1010.5, 1008.25]
EXPECTED = [("x", str(day), price) for day, price in zip(DAYS, PRICES, strict=True)]


def tape(header, row, *, european=False):
    marks = str.maketrans(".,", ",." if european else ".,")
    rows = [
        row.format(
            d=day, p=price, g=f"{price:,.2f}".translate(marks), n=n, hi=price + 9, lo=price - 9, o=price + (-1) ** n
        )
        for n, (day, price) in enumerate(zip(DAYS, PRICES, strict=True), 1)
    ]
    return "\n".join([header, *rows] if header else rows) + "\n"


PLAIN = tape("date,close", "{d},{p}")


def zipped(**members):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in members.items():
            archive.writestr(name, text)
    return packed.getvalue()


def parquet(**columns):
    file = io.BytesIO()
    pyarrow.parquet.write_table(pa.table(columns), file)
    return file.getvalue()


SAVINGS = {
    "byte-order mark": PLAIN.encode("utf-8-sig"),
    "unicode text": PLAIN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "utf-16 without a mark": PLAIN.encode("utf-16-be"),
    "utf-32": PLAIN.encode("utf-32"),
    "a log that was emptied while open": bytes(301) + PLAIN.encode(),
    "old mac": PLAIN.replace("\n", "\r"),
    "no last line end": PLAIN.rstrip(),
    "german": tape("Datum;Eröffnung;Schlusskurs;Stücke", "{d:%d.%m.%Y};1;{g} €;5", european=True).encode("cp1252"),
    "french": tape('"Date","Dernier","Ouv."', '"{d:%d/%m/%Y}","{g}","1,0"', european=True),
    "polish": tape("Data;Otwarcie;Zamknięcie", "{d};1;{g}", european=True).encode("cp1250"),
    "american": tape("Date,Close/Last", '{d:%m/%d/%y},"${g}"'),
    "month names": tape("Date,Close*,Adj Close**", '"{d:%b %d, %Y}",1,{p}'),
    "midnights": tape("date,close", "{d} 00:00:00,{p}"),
    "serial days": "Date,Close\n"
    + "".join(f"{(d - date(1899, 12, 30)).days},{p}\n" for d, p in zip(DAYS, PRICES, strict=True)),
    "three date columns": tape("Year,Month,Day,Close", "{d.year},{d.month},{d.day},{p}"),
    "title and footer": "Prices of X, daily\nExported,2024-02-01 by us\n\n"
    + tape("date,open,close", "{d},1,{p}")
    + "\nSource: us\n",
    "key and value titles": "Name,X\nRows,6\nFrom,2024-01-10\n\n" + PLAIN,
    "padded title": "Prices;;\n;;\n" + tape("date;open;close", "{d};1;{p}") + ";;\n;;\n",
    "separator line": "sep=;\n" + PLAIN.replace(",", ";"),
    "commented header": "# made by us\n# " + PLAIN,
    "row of units": tape("date,close,volume\n,USD,shares", "{d},{p},{n}"),
    "index column": tape(",date,value", "{n},{d},{p}"),
    "empty first column": tape(",date,close", ",{d},{p}"),
    "r row names": tape('"X.Open" "X.Close"', '"{d}" 1 {p}'),
    "aligned": tape("Date         Close", "{d}   {p:>9}"),
    "markdown": tape("| Date | Close |\n|---|---|", "| {d} | {p} |"),
    "spaces after commas": tape('"date", "close"', '"{d}", "{g}"'),
    "whole lines quoted": tape('"date,close"', '"{d},{p}"'),
    "line break in a note": tape("date,note,close", '{d},"one\ntwo",{p}'),
    "headerless": tape("", "{d:%Y%m%d},{p}"),
    "headerless bars": tape("", "{d},{o},{hi},{lo},{p},{n}00"),
    "true variance": tape("time,close,true_variance", "{d},{p},0.0{n}"),
    "price and volume": tape("date,SPY,Volume", "{d},{p},{n}"),
    "close and return": tape("date,close,return", "{d},{p},0.01"),
    "newest first": "date,close\n" + "".join(reversed(PLAIN.splitlines(True)[1:])),
    "gzip": gzip.compress(PLAIN.encode()),
    "bzip2": bz2.compress(PLAIN.encode()),
    "xz": lzma.compress(PLAIN.encode()),
    "zip": zipped(**{"data/x.csv": PLAIN, "__MACOSX/._x.csv": "\0", "README.txt": "Hello"}),
    "json lines": tape("", '{{"date": "{d}", "close": {p}, "tags": [1]}}'),
    "json strings": tape("", '{{"bar": {{"Date": "{d}", "Close": "{p}"}}}}'),
    "json arrays": tape("", '["{d}", {p}]'),
    "parquet": parquet(date=DAYS, close=PRICES),
    "parquet from pandas": parquet(Close=PRICES, __index_level_0__=[datetime(d.year, d.month, d.day) for d in DAYS]),
    "packed parquet": gzip.compress(parquet(date=list(map(str, DAYS)), close=PRICES)),
}


@pytest.mark.parametrize("saving", SAVINGS)
def test_every_saving_reads_the_same(read, saving):
    assert read(SAVINGS[saving]).rows == EXPECTED


@pytest.mark.parametrize(
    "text",
    [
        "date,A,7203\n2024-01-10,1.5,20\n2024-01-11,2.5,\n2024-01-12,3.5,30\n",
        "date,ticker,close\n2024-01-10,A,1.5\n2024-01-11,A,2.5\n2024-01-12,A,3.5\n2024-01-10,7203,20\n2024-01-12,7203,30\n",
        "date,A.Close,A.Volume,7203.Close\n2024-01-10,1.5,9,20\n2024-01-11,2.5,9,NA\n2024-01-12,3.5,9,30\n",
        "Price,Close,Close,Open,Open\nTicker,A,7203,A,7203\nDate,,,,\n2024-01-10,1.5,20,1,1\n2024-01-11,2.5,,1,1\n2024-01-12,3.5,30,1,1\n",
        "Ticker,A,A,7203,7203\nPrice,Open,Close,Open,Close\nDate,,,,\n2024-01-10,1,1.5,1,20\n2024-01-11,1,2.5,,\n2024-01-12,1,3.5,1,30\n",
        "A,2024-01-10,1.5\n7203,2024-01-10,20\nA,2024-01-11,2.5\nA,2024-01-12,3.5\n7203,2024-01-12,30\n",
    ],
)
def test_wide_and_long_tapes_agree(read, text):
    found = read(text)
    assert (found.symbols, found.prices) == (["A", "7203", "A", "A", "7203"], [1.5, 20, 2.5, 3.5, 30])


@pytest.mark.parametrize("tickers", ["AAPL,LOW,OPEN", "AAPL,MSFT,BID,C,T,V,O,XOM,MAX,DAY", "A,B,PX"])
def test_tickers_that_spell_words_stay_tickers(read, tickers):
    names = tickers.split(",")
    text = tape(f"date,{tickers}", "{d}" + "".join(f",{3**at}{{n}}" for at in range(len(names))))
    assert read(text).symbols[: len(names)] == names


def table(header, rows):
    days = np.datetime64("2024-01-01") + np.arange(len(rows))
    return "\n".join([header, *(",".join(map(str, [day, *row])) for day, row in zip(days, rows, strict=True))])


def test_bars_are_found_under_a_header_in_an_unknown_language(read):
    paths = 100 + np.random.default_rng(0).normal(0, 0.3, 600).cumsum().reshape(60, 10)
    bars = np.column_stack([paths[:, -1], paths[:, 0], paths.max(axis=1), paths.min(axis=1)])
    assert read(table("Päivä,Päätös,Avaus,Ylin,Alin", bars)).prices == paths[:, -1].tolist()


@pytest.mark.parametrize("days", [8, 30])
def test_four_series_are_not_taken_for_bars(read, days):
    for seed in range(40):
        panel = 100 + np.random.default_rng(seed).normal(size=(days, 4)).cumsum(axis=0)
        assert len(read(table("date,A,B,D,E", panel)).rows) == 4 * days


def test_a_column_called_price_does_not_hide_the_others(read):
    assert read(tape("date,Gold Price,Silver", "{d},{p},{lo}")).symbols[:2] == ["Gold Price", "Silver"]
    with pytest.raises(InputError, match="any of Value and Growth"):
        read(tape("date,Value,Growth", "{d},{p},{lo}"))


def test_the_range_is_scaled_to_the_adjusted_close(read):
    (batch,) = read("Date,Open,High,Low,Close,Adj Close\n2024-01-10,90,120,80,100,50\n").batches
    assert [batch.open[0], batch.high[0], batch.low[0], batch.price[0]] == [45, 60, 40, 50]


def test_quotes_give_the_mid_and_a_side_left_out_stands(read):
    found = read("time,bid,ask,last\n1700000000.1,10,12,\n1700000000.2,,14,\n1700000000.9,11,,\n1700000001,0,14,\n")
    assert (found.prices, found.tapes.ticks, found.skipped) == ([11, 12, 12.5], True, {"no price": [5]})


def test_headerless_trades_with_ids_and_sizes(read):
    sizes = [0.5, 12, 0.01, 3, 0.2, 7]
    rows = [
        f"{3 * 10**9 + n},{PRICES[n]},{size},{size * PRICES[n]},{17 * 10**11 + n * n},True"
        for n, size in enumerate(sizes)
    ]
    found = read("\n".join(rows))
    assert (found.prices, found.times[1]) == (PRICES, "2023-11-14T22:13:20.001Z")


def test_trade_ids_are_passed_on_but_an_instruments_id_is_not(read):
    trades = [{"t": 1_700_000_000_000 + n // 2, "p": "1.5", "trade_id": 7 + n, "order_id": 1} for n in range(4)]
    assert read("\n".join(map(json.dumps, trades))).batches[0].id.tolist() == [7, 8, 9, 10]
    assert read(tape("time,id,price", "{d},42,{p}")).batches[0].id is None


@pytest.mark.parametrize(
    "clock", ["935,1600", "093500,160000", "9:35 AM,4:00 PM", "935.0,1600.0", "0.399305556,0.666666667"]
)
def test_a_time_of_day_in_its_own_column(read, clock):
    opening, closing = clock.split(",")
    found = read(f"date,time,price\n20240110,{opening},1\n20240110,{closing},2\n", timezone="America/New_York")
    assert found.times == ["2024-01-10T14:35:00Z", "2024-01-10T21:00:00Z"]


def test_bare_dates_ignore_the_zone(read):
    assert read(PLAIN, timezone="Asia/Tokyo").rows == EXPECTED


def test_a_calendar_or_a_symbols_own_zone_stands_in(read):
    found = read("time,A,B\n2024-07-01 09:30,1,2\n", timezone="America/New_York", own_zones={"B": "Europe/Paris"})
    assert found.rows == [("B", "2024-07-01T07:30:00Z", 2), ("A", "2024-07-01T13:30:00Z", 1)]


def test_the_order_of_day_and_month_may_be_settled_far_down(read, small_chunks):
    rows = [f"{day:02}/03/2024 {hour}:00,{day}" for day in range(1, 14) for hour in range(24)]
    assert read("\n".join(["time,close", *rows])).times[24] == "2024-03-02T00:00:00Z"


def test_monthly_dates_are_told_by_their_spacing(read):
    rows = [f"{month:02}/01/{year},5" for year in (2020, 2021) for month in range(1, 13)]
    assert read("\n".join(["date,close", *rows])).times[1] == "2020-02-01"


@pytest.mark.parametrize(
    ("text", "flag", "settled", "first"),
    [
        ("date,close\n01/02/2024,5\n02/02/2024,6\n", "--date-order", {"date_order": "mdy"}, ("2024-01-02", 5)),
        ("date,close\n13/02/2024,5\n02/14/2024,6\n", "--date-order", {"date_order": "dmy"}, ("2024-02-13", 5)),
        ('date,close\n2024-01-10,"1,234"\n', "--decimal", {"decimal": ","}, ("2024-01-10", 1.234)),
        ("date;close\n2024-01-10;1.234\n", "--decimal", {"decimal": ","}, ("2024-01-10", 1234)),
        ("date,symbol,a,b\n2024-01-10,X,1,2\n", "--price-column", {"price_columns": ("B",)}, ("2024-01-10", 2)),
        (tape("", "{d},{p},{lo}"), "--price-column", {"price_columns": ("3",)}, ("2024-01-10", 989.5)),
        ("time,close\n0,5\n1,6\n", "--time-unit", {"time_unit": "s"}, ("1970-01-01T00:00:00Z", 5)),
        ("close\n5\n6\n", "--time-column none", {"time_columns": ("none",)}, ("1970-01-02", 5)),
        ("date,return\n2024-01-10,0.1\n", "--returns", {"returns": "decimal"}, ("2024-01-09", 100)),
        (
            "date,symbol,close\n2024-01-10,Лукойл,5\n".encode("cp1251"),
            "--encoding",
            {"encoding": "cp1251"},
            ("2024-01-10", 5),
        ),
    ],
)
def test_a_doubt_names_the_flag_that_settles_it(read, text, flag, settled, first):
    with pytest.raises(InputError, match=flag):
        read(text)
    assert read(text, **settled).rows[0][1:] == first


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        ("date,close\n", "no rows"),
        ("<!DOCTYPE html><p>1,2", "web page"),
        (bytes(range(256)), "not text"),
        (zipped(**{"[Content_Types].xml": ""}), "cannot be read as a workbook"),
        (gzip.compress(PLAIN.encode())[:-9], "cut short"),
        (parquet(date=DAYS, close=PRICES)[:-9], "Parquet"),
        ("unix,close\n1.78019E+12,5\n1.7801E+12,6\n", "rounded by a spreadsheet"),
        (PLAIN + "9" * (2 << 20), "line 8 is longer than the limit"),
        ("2024-01-10" + ",1" * 100_001, "limit of 100,000"),
        (gzip.compress(PLAIN.encode() + b"2024-01-10,5\n" * (3 << 20), 6), "200 times its size"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 40 else "",
)
def test_what_cannot_be_read_is_refused_with_the_cause(read, content, cause):
    with pytest.raises(InputError, match=cause):
        read(content)


def test_skipped_rows_are_counted_by_line(read):
    rows = ["2024-01-08,oops,1", "2024-01-09,0,1", "", "2024-01-10,N/A,1", "2024-01-32,5,1", "2024-01-11,-3,1"]
    found = read(
        "\n".join(
            [
                "Title",
                "date,close,volume",
                *rows,
                "2024-01-12,1,234.5,1",
                '2024-01-15,"7,1',
                "2024-01-16,8,1",
                "2024-01-17,9",
            ]
        )
    )
    assert found.prices == [0, -3, 8]
    assert found.skipped == {
        "an unreadable price": [3],
        "no price": [6],
        "no readable time": [7],
        "too many or too few cells": [9, 10, 12],
    }


def test_a_change_of_layout_midway_is_refused_with_its_line(read):
    rows = [f"2024-01-10 10:{n:02},{n}" for n in range(50)] + [f"later {n},{n}" for n in range(40)]
    with pytest.raises(InputError, match="from line 52 on"):
        read("\n".join(["time,close", *rows]))
