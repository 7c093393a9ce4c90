"""A daily close that is stamped with its market's midnight keeps that market's date."""

import pandas as pd
import pytest

import volmon

ZONES = {"PAR": "Europe/Paris", "NYC": "America/New_York", "LON": "Europe/London", "TYO": "Asia/Tokyo"}
DAYS = pd.bdate_range("2021-03-01", periods=30)  # the clocks change in Europe and in America
PRICES = [100.0 + day for day in range(len(DAYS))]


def closes(symbol):
    return pd.DataFrame({"date": DAYS.tz_localize(ZONES[symbol]), "symbol": symbol, "close": PRICES})


def test_the_case_reads_as_its_clean_twin(data, read):
    found, clean = (read(data / "cases" / name) for name in ("local_midnights.csv", "local_midnights.clean.csv"))
    assert found.rows == clean.rows and not found.skipped


@pytest.mark.parametrize("symbol", ZONES)
@pytest.mark.parametrize("saved_as", ["frame", "csv", "parquet", "two columns"])
def test_a_close_keeps_its_date(symbol, saved_as, tmp_path):
    prices = frame = closes(symbol).set_index("date")
    if saved_as == "two columns":
        frame = frame.assign(time=[str(each)[11:] for each in frame.index]).set_index(DAYS.rename("date"))
    if saved_as != "frame":
        (frame.to_parquet if saved_as == "parquet" else frame.to_csv)(prices := tmp_path / "closes")
    assert volmon.read(prices)["time"].tolist() == DAYS.tolist()


def test_a_frame_may_hold_the_midnights_of_several_markets():
    found = volmon.read(pd.concat(map(closes, ZONES)))
    assert found.groupby("symbol")["time"].agg(list).to_dict() == dict.fromkeys(ZONES, DAYS.tolist())


def test_midnights_in_utc_stay_times(read):
    found = read("time,close\n2021-03-01 00:00:00+00:00,1\n2021-03-02 00:00:00+00:00,2\n")
    assert found.times == ["2021-03-01T00:00:00Z", "2021-03-02T00:00:00Z"]


def test_one_time_of_day_far_down_makes_every_midnight_a_time(read, small_chunks):
    found = read(closes("PAR").to_csv(index=False) + "2021-04-12 09:00:00+02:00,PAR,130\n")
    assert (found.times[0], found.times[-1]) == ("2021-02-28T23:00:00Z", "2021-04-12T07:00:00Z")
