"""The command, and real files."""

import csv
import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from streamer.cli.app import main
from streamer.files.tapes.base.options import TapeOptions
from streamer.files.tapes.reading import Tapes, load_closes
from tests.exact_csv import read_csv_exactly


def test_vendors_files_are_read_without_flags(data, capsys):
    for expected in csv.DictReader((data / "vendor/expected.csv").read_text().splitlines()):
        assert main(["inspect", str(data / "vendor" / expected["file"]), "--json"]) == 0
        symbols = json.loads(capsys.readouterr().out)["symbols"]
        (found,) = [symbols[expected["symbol"]]] if expected["symbol"] else symbols.values()
        assert (found["observations"], found["last_price"]) == (
            int(expected["observations"]),
            float(expected["last_price"]),
        )
        for end in ("first", "last"):
            assert np.datetime64(found[end][:19], "s") == np.datetime64(expected[end]), expected["file"]


def test_real_tapes_lose_no_row_and_ticks_are_told_from_closes(data):
    for path in [*data.glob("intraday/*"), *data.glob("daily/*")]:
        tapes = Tapes([path], TapeOptions(returns="percent" if "returns" in path.name else None))
        assert sum(map(len, tapes)) >= len(pd.read_csv(path)), path.name
        assert tapes.ticks == ("trades" in path.name or "ticks" in path.name), path.name


def test_a_panel_agrees_with_pandas(data):
    path = data / "panel/dow30_adj_1990_2015.csv"
    frame = read_csv_exactly(path, index_col=0)
    found = load_closes([path])
    assert {name: series.price.tolist() for name, series in found.items()} == {
        name: frame[name].dropna().tolist() for name in frame
    }


def test_standard_input_is_read_without_loading_pandas():
    code = "import sys; from streamer.cli.app import main; main(['inspect', '-']); print('pandas' in sys.modules)"
    tape = "date;close\n13.01.2024;1,5\n14.01.2024;-\n"
    lines = subprocess.run([sys.executable, "-c", code], input=tape, text=True, capture_output=True).stdout.splitlines()
    assert lines[-4].split() == ["stdin", "1", "2024-01-13", "2024-01-13", "1.5"]
    assert lines[-2:] == ["stdin: skipped 1 with no price (line 3)", "False"]


def test_a_symbol_cannot_steer_the_terminal(write, capsys):
    assert main(["inspect", str(write("date,symbol,close\n2024-01-10,\x1b[2J,1\n"))]) == 0
    assert "\\x1b[2J" in capsys.readouterr().out


@pytest.mark.parametrize(
    "flags",
    [
        "--timezone Mars",
        "--encoding hex",
        "--separator ab",
        "--decimal x",
        "--price-column 9",
        "--rows x",
        "absent.csv",
    ],
)
def test_a_bad_flag_gets_one_line(write, capsys, flags):
    assert main(["inspect", str(write("date,close\n2024-01-10,1\n")), *flags.split()]) == 2
    assert len(capsys.readouterr().err.splitlines()) == 1


@pytest.mark.parametrize(
    ("file", "stamps"),
    [
        ("vendor/binance_futures_klines_header.csv", "start"),
        ("vendor/binance_spot_klines_headerless.csv", "start"),
        ("vendor/mt4_eurusd_m1.csv", "start"),
        ("vendor/mt5_btcusd_h1.csv", "start"),
        ("vendor/yfinance_multiheader_aapl_1min.csv", "start"),
        ("intraday/ibm_5min_2007_2014.csv", "end"),
        ("hourly/SPX.csv.gz", "unknown"),
        ("vendor/mt5_eurusd_daily.csv", None),
        ("vendor/kraken_trades_bcheur.csv", None),
    ],
)
def test_which_end_of_a_bar_is_stamped_is_inferred_and_can_be_given(data, capsys, file, stamps):
    for flags, expected in ([], stamps), (["--stamps", "end"], stamps and "end"):
        assert main(["inspect", str(data / file), "--json", *flags]) == 0
        assert json.loads(capsys.readouterr().out)["files"][0]["stamps"] == expected
