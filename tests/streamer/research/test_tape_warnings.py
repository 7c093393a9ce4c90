"""What a replay says of settings that did not fit its tape, and of a sheet that is too large."""

import zipfile

import exchange_calendars
import numpy as np
import pandas as pd
import pytest

from streamer.cli.app import main


@pytest.mark.parametrize("code", ["XSHG", "XBOM", "XSES"])
def test_a_calendar_that_has_ended_keeps_its_weekly_hours(code, tmp_path, caplog):
    known = exchange_calendars.get_calendar(code, start="2024-03-04", end="2024-03-08")
    weeks = (known.bound_max() - pd.Timestamp("2024-03-04")).days // 7 + 3
    times = known.session_minutes("2024-03-05") + pd.Timedelta(weeks=weeks, minutes=1)
    night = times[-1] + pd.Timedelta(hours=5)
    prices = 100 * np.exp(np.random.default_rng(0).normal(0, 1e-3, len(times) + 1).cumsum())
    pd.DataFrame({"time": [*times, night], "price": prices}).to_csv(tmp_path / "a.csv", index=False)
    assert main(["replay", str(tmp_path / "a.csv"), "--calendar", code, "--out", str(tmp_path / "out")]) == 0
    assert pd.to_datetime(pd.read_csv(tmp_path / "out" / "estimates.csv")["time"]).tolist() == times[1:].tolist()
    assert caplog.text.count(f"The calendar {code} ends on {known.bound_max():%Y-%m-%d}.") == 1


def test_a_scheduled_symbol_that_matches_nothing_is_pointed_out(tmp_path, caplog):
    (tmp_path / "AAA.csv").write_text("time,price\n2024-01-02,1\n2024-01-03,2\n")
    (tmp_path / "news.csv").write_text("time,symbols,name\n2024-01-03,aaa,Earnings\n")
    assert main(["replay", str(tmp_path / "AAA.csv"), "--schedule", str(tmp_path / "news.csv")]) == 0
    assert "The schedule of aaa was not applied: no such symbol was read. Did you mean 'AAA'?" in caplog.text


def test_with_one_symbol_chosen_only_its_name_in_another_case_is_pointed_out(tmp_path, caplog):
    (tmp_path / "two.csv").write_text("time,AAA,BBB\n2024-01-02,1,1\n2024-01-03,2,2\n")
    (tmp_path / "news.csv").write_text("time,symbols,name\n2024-01-03,aaa BBB,Earnings\n")
    assert main(["replay", str(tmp_path / "two.csv"), "--symbol", "AAA", "--schedule", str(tmp_path / "news.csv")]) == 0
    assert "The schedule of aaa was not applied" in caplog.text and "BBB" not in caplog.text


def test_a_huge_sheet_is_refused_by_its_stated_size(tmp_path, capsys):
    with zipfile.ZipFile(tmp_path / "huge.xlsx", "w") as archive:
        archive.writestr("[Content_Types].xml", "<Types/>")
        archive.writestr("xl/workbook.xml", "<workbook/>")
        archive.writestr("xl/worksheets/sheet1.xml", bytes(12 << 20))
        archive.getinfo("xl/worksheets/sheet1.xml").file_size = 2000 << 20
    assert main(["replay", str(tmp_path / "huge.xlsx")]) == 2
    assert "a sheet unpacks to 2,000 MB, over the limit of 1,024 MB" in capsys.readouterr().err
