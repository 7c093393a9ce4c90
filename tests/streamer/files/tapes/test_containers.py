"""Workbooks, JSON documents, folders and prices in fractions. Other libraries write the workbooks."""

import json
import zipfile
from datetime import date, datetime, time

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlwt
from hypothesis import given, settings
from hypothesis import strategies as st

from streamer.common.errors import InputError
from streamer.files.event_lists import read_events
from streamer.files.positions.reading import read_positions
from streamer.files.schedules import read_schedule
from streamer.files.tapes.base.arrays import text_column
from streamer.files.tapes.base.options import TapeOptions
from streamer.files.tapes.reading import load_closes
from streamer.files.tapes.values.numbers import read_numbers

DAYS = pd.bdate_range("2024-01-02", periods=60)
PRICES = np.round(100 + np.cumsum(np.random.default_rng(0).standard_normal(60)), 3).tolist()
ROWS = list(zip(DAYS.strftime("%Y-%m-%d"), (DAYS.as_unit("s").asi8).tolist(), PRICES, strict=True))
EXPECTED = (DAYS.as_unit("ns").asi8.tolist(), PRICES)
TABLE = [["Date", "Close"], *([day.date(), price] for day, price in zip(DAYS, PRICES, strict=True))]


def read(path, **options):
    closes = load_closes([path], TapeOptions(**options))
    return {name: (each.time.tolist(), each.price.tolist()) for name, each in closes.items()}


def workbook(path, **sheets):
    if path.suffix == ".xls":
        book, dates = xlwt.Workbook(), xlwt.easyxf(num_format_str="DD/MM/YY")
        for name, rows in sheets.items():
            sheet = book.add_sheet(name)
            for row, column, cell in ((r, c, cell) for r, cells in enumerate(rows) for c, cell in enumerate(cells)):
                sheet.write(row, column, cell, *[dates] * isinstance(cell, date))
        book.save(path)
        return path
    with pd.ExcelWriter(path) as writer:
        for name, rows in sheets.items():
            pd.DataFrame(rows).to_excel(writer, sheet_name=name, header=False, index=False, startcol=1, startrow=1)
    return path


@pytest.mark.parametrize("ending", [".xlsx", ".xls", ".ods"])
def test_workbooks(tmp_path, ending, caplog):
    titled = [["Prices of a share"], ["Exported", date(2024, 5, 1)], [], *TABLE]
    assert read(workbook(tmp_path / f"x{ending}", Sheet1=titled)) == {"x": EXPECTED}
    notes = [["Source", "a vendor"], ["Series", 2]]
    several = workbook(tmp_path / f"y{ending}", Notes=notes, AAPL=TABLE, MSFT=titled)
    assert read(several) == {"AAPL": EXPECTED, "MSFT": EXPECTED} and "Notes" in caplog.text
    assert read(workbook(tmp_path / f"z{ending}", Jan=TABLE[:23], Feb=TABLE[:1] + TABLE[23:])) == {"z": EXPECTED}


def test_a_workbook_that_cannot_be_read_says_why(tmp_path):
    path = workbook(tmp_path / "x.xlsx", Sheet1=TABLE)
    book = openpyxl.load_workbook(path)
    book.active["XFD1000000"] = 1
    book.save(path)
    with pytest.raises(InputError, match="delete stray cells"):
        read(path)
    path.write_bytes(b"\xd0\xcf\x11\xe0" + bytes(600))
    with pytest.raises(InputError, match="cannot be read as a workbook"):
        read(path)


def test_positions_schedules_and_events_come_from_workbooks_too(tmp_path):
    book = workbook(tmp_path / "p.xlsx", Cover=[["As of", date(2024, 1, 2)]], Book=[["Symbol", "Units"], ["A", 1.234]])
    assert [(each.symbol, each.units) for each in read_positions(book).positions] == [("A", 1.234)]
    book = openpyxl.Workbook()
    book.active.append(["date", "time", "symbols", "name"])
    book.active.append([date(2024, 3, 1), time(13, 30), "A", "Payrolls"])
    book.save(path := tmp_path / "s.xlsx")
    moment = pd.Timestamp(datetime(2024, 3, 1, 13, 30)).value
    assert [(each.time, each.name) for each in read_schedule(path, TapeOptions())] == [(moment, "Payrolls")]
    assert [each.start for each in read_events(path, TapeOptions())] == [moment]


FRAME = pd.DataFrame({"close": PRICES, "volume": 7}, pd.Index(DAYS, name="date"))
SECONDS = [seconds for _, seconds, _ in ROWS]
DOCUMENTS = {
    "objects": [{"date": day, "close": price} for day, _, price in ROWS],
    "nested": {"ok": True, "results": [{"t": s * 1000, "o": p, "h": p + 1, "l": p - 1, "c": p} for _, s, p in ROWS]},
    "after a header": [{"page": 1, "total": 60}, [{"date": day, "value": price} for day, _, price in ROWS]],
    "by date": {"Meta Data": {"1. Information": "x"}, "Series": {d: {"4. close": str(p)} for d, _, p in ROWS[::-1]}},
    "numbers by date": {"bpi": {day: price for day, _, price in ROWS}, "disclaimer": "none"},
    "parallel": {"s": "ok", "t": SECONDS, "c": PRICES},
    "parallel and nested": {
        "chart": {
            "error": None,
            "result": [
                {
                    "meta": {"symbol": "X", "validRanges": ["1d", "5d"]},
                    "timestamp": SECONDS,
                    "indicators": {"quote": [{"close": PRICES, "volume": [5] * 60}]},
                }
            ],
        }
    },
    "arrays": [[s * 1000, str(p)] for _, s, p in ROWS],
    "arrays beside others": {
        name: [[s * 1000, p * scale] for _, s, p in ROWS]
        for name, scale in {"market_caps": 1e6, "prices": 1, "total_volumes": 50}.items()
    },
    "arrays with names": {
        "dataset": {"column_names": ["Date", "Volume", "Last"], "data": [[d, 3, p] for d, _, p in ROWS]}
    },
    "objects in objects": {
        "candles": [{"time": d, "mid": {"o": p, "h": p + 1, "l": p - 1, "c": p}} for d, _, p in ROWS]
    },
    **{
        form: json.loads(FRAME.to_json(orient=form, date_format="iso"))
        for form in ("split", "index", "columns", "table")
    },
}


@pytest.mark.parametrize("indent", [None, 2])
@pytest.mark.parametrize("form", DOCUMENTS)
def test_json_documents(tmp_path, form, indent):
    (path := tmp_path / "x.json").write_text(json.dumps(DOCUMENTS[form], indent=indent))
    assert read(path) == {"x": EXPECTED}


def test_a_document_of_several_symbols(tmp_path):
    rows = DOCUMENTS["objects"]
    for document in {"bars": {"A": rows, "B": rows}}, [{"symbol": name, "historical": rows} for name in "AB"]:
        (path := tmp_path / "x.json").write_text(json.dumps(document))
        assert read(path) == {"A": EXPECTED, "B": EXPECTED}


def test_an_error_saved_in_place_of_prices_is_quoted(tmp_path):
    (path := tmp_path / "x.json").write_text('{\n "Note": "The limit is 25 requests a day"\n}')
    with pytest.raises(InputError, match=r"no rows of prices.*25 requests"):
        read(path)


@pytest.mark.parametrize("zipped", [False, True])
@pytest.mark.parametrize(
    ("name", "symbol"),
    [("BTC-%Y-%m.csv", "BTC"), ("%Y%m.csv", "all"), ("SP500/%Y/%b.csv", "SP500"), ("a_%B_%Y.csv", "a")],
)
def test_monthly_files_are_one_series(tmp_path, name, symbol, zipped):
    folder = tmp_path / "all"
    for file, month in FRAME.groupby(DAYS.strftime(name)):
        (folder / file).parent.mkdir(parents=True, exist_ok=True)
        month.to_csv(folder / file)
    (folder / "README.txt").write_text("Downloaded in 2024")
    with zipfile.ZipFile(tmp_path / "all.zip", "w") as archive:
        for path in folder.rglob("*"):
            archive.write(path, path.relative_to(folder))
    assert read(tmp_path / "all.zip" if zipped else folder) == {symbol: EXPECTED}


def test_files_of_the_same_period_stay_apart(tmp_path):
    for name in "CL-2024-06", "CL-2024-09", "7203", "6758":
        FRAME.to_csv(tmp_path / f"{name}.csv")
    assert set(read(tmp_path)) == {"CL-2024-06", "CL-2024-09", "7203", "6758"}


def test_a_tape_may_have_more_symbols_than_fit_in_two_bytes(tmp_path):
    rows = [f"2024-01-{day},S{number},{number + day}" for day in (16, 17) for number in range(40_000)]
    (path := tmp_path / "x.csv").write_text("\n".join(["date,symbol,close", *rows]))
    assert {name: prices for name, (_, prices) in read(path).items()} == {
        f"S{n}": [n + 16, n + 17] for n in range(40_000)
    }


def bond(tmp_path, cells):
    (path := tmp_path / "x.csv").write_text(
        "date,close\n" + "".join(f"{d},{c}\n" for (d, *_), c in zip(ROWS, cells, strict=False))
    )
    return path


@pytest.mark.parametrize(
    ("cells", "prices"),
    [
        (["112-175", "112-182", "111-317"], [112 + 17.5 / 32, 112 + 18.25 / 32, 111 + 31.75 / 32]),
        (["99-16+", "99-162", "100-00"], [99 + 16.5 / 32, 99 + 16.25 / 32, 100]),
        (["99-164", "99-165", "99-167"], [99 + 16.5 / 32, 99 + 16.625 / 32, 99 + 16.875 / 32]),
        (["112'17.5", "112'18", "112 19/32"], [112 + 17.5 / 32, 112 + 18 / 32, 112 + 19 / 32]),
        (["456'2", "457'6", "455'0"], [456.25, 457.75, 455]),
        (["112'175", "112'980", "113'004"], [112175, 112980, 113004]),
    ],
)
def test_fractions(tmp_path, cells, prices):
    assert read(bond(tmp_path, cells))["x"][1] == prices


def test_32nds_that_could_be_thousands_are_asked_about(tmp_path):
    path = bond(tmp_path, ["112'175", "112'180", "112'020"])
    with pytest.raises(InputError, match=r"112'175.*32nds.*--decimal 32"):
        read(path)
    assert (read(path, decimal="32")["x"][1][0], read(path, decimal=".")["x"][1][0]) == (112.546875, 112175)


@settings(derandomize=True)
@given(st.integers(30 * 256, 300 * 256), st.sampled_from("-'"))
def test_every_256th_is_read_back(count, mark):
    whole, part, eighths = count // 256, count % 256 // 8, count % 8
    for style, digit in ("32", int(eighths * 1.25)), ("256", eighths):
        assert read_numbers(text_column([f"{whole}{mark}{part:02}{digit}"]), style)[0][0] == count / 256


@pytest.mark.parametrize("cells", [["1~5"] * 60, ["1.5"] * 35 + ["1~5"] * 25])
def test_a_refusal_quotes_the_cell(tmp_path, cells):
    with pytest.raises(InputError, match="1~5"):
        read(bond(tmp_path, cells))
