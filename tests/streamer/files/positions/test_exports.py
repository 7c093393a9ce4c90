"""The layouts are written after public samples of each broker's export, with made-up holdings."""

import json
from datetime import date

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamer.cli.app import main
from streamer.common.errors import InputError
from streamer.common.option_symbols import OptionTerms, option_terms
from streamer.files.frame_text import FrameText
from streamer.files.positions.reading import read_book, read_positions
from streamer.monitor.portfolios.holdings import Holdings
from streamer.monitor.portfolios.lines import size_of
from streamer.monitor.settings import PortfolioSettings

STATEMENT = """Statement,Header,Field Name,Field Value
Statement,Data,Period,"January 1, 2022 - December 2, 2022"
Account Information,Header,Field Name,Field Value
Account Information,Data,Base Currency,USD
Mark-to-Market Performance Summary,Header,Asset Category,Symbol,Prior Quantity,Current Quantity
Mark-to-Market Performance Summary,Data,Stocks,AAA,0,10
Cash Report,Header,Currency Summary,Currency,Total,Securities,Futures,
Cash Report,Data,Ending Cash,Base Currency Summary,"1,560",0,0,
Cash Report,Data,Starting Cash,EUR,5,5,0,
Cash Report,Data,Ending Cash,EUR,1000,1000,0,
Cash Report,Data,Ending Cash,USD,500,500,0,
Open Positions,Header,DataDiscriminator,Asset Category,Currency,Symbol,Quantity,Mult,Cost Price,Close Price,Value
Open Positions,Data,Summary,Stocks,GBP,LLL,100,1,20,22.5,2250
Open Positions,Total,,Stocks,GBP,,,,,,2250
Open Positions,Total,,Stocks,USD,,,,,,2430
Open Positions,Data,Summary,Stocks,USD,AAA,10,1,90,97,970
Open Positions,Data,Lot,Stocks,USD,AAA,10,1,90,97,970
Open Positions,Total,,Stocks,USD,,,,,,970
Open Positions,Header,DataDiscriminator,Asset Category,Currency,Symbol,Quantity,Mult,Cost Price,Close Price,Value
Open Positions,Data,Summary,Equity and Index Options,USD,AAA 20JAN23 100 C,-2,100,3,2.5,-500
Open Positions,Data,Summary,Futures,USD,ESZ2,-2,50,4000,4400,-440000
Forex Balances,Header,Asset Category,Currency,Description,Quantity,Close Price,Value in USD
Forex Balances,Data,Forex,USD,EUR,1000,1.06,1060
Transfers,Header,Asset Category,Currency,Symbol,Date,Type,Qty,Market Value
Transfers,Data,Stocks,USD,AAA,2022-03-01,ACATS,10,900
"""
FLEX = """"BOF","U1","Query","2","20221202"
"ClientAccountID","CurrencyPrimary","AssetClass","Symbol","UnderlyingSymbol","Multiplier","Strike","Expiry","Put/Call",\
"ReportDate","Quantity","MarkPrice","PositionValue","Side","LevelOfDetail"
"U1","USD","STK","AAA","AAA","1","","","","20221202","10","97","970","Long","SUMMARY"
"U1","USD","STK","AAA","AAA","1","","","","20221202","10","97","970","Long","LOT"
"U1","USD","FUT","ESZ2","ES","50","","20221216","","20221202","-2","4400","-440000","Short","SUMMARY"
"U1","USD","FOP","ESZ2 P4000","ESZ2","50","4000","20221216","P","20221202","1","8","400","Long","SUMMARY"
"ClientAccountID","CurrencyPrimary","AssetClass","Symbol","TradeDate","Quantity","TradePrice"
"U1","USD","STK","BBB","20221201","7","46"
"ClientAccountID","CurrencyPrimary","LevelOfDetail","EndingCash"
"U1","BASE_SUMMARY","BaseCurrency","1060"
"U1","EUR","Currency","1000"
"""
FLEX_XML = """<FlexQueryResponse><FlexStatements count="1"><OpenPositions>
<OpenPosition currency="USD" assetCategory="STK" symbol="AAA" position="10" markPrice="97" positionValue="970"/>
<OpenPosition currency="USD" assetCategory="FUT" symbol="ESZ2" position="-2" multiplier="50"/>
</OpenPositions><Trades><Trade currency="USD" symbol="BBB" quantity="7"/></Trades></FlexStatements></FlexQueryResponse>
"""
SCHWAB = """"Positions for All-Accounts as of 05:00 PM ET, 12/02/2022"

"Individual ...123"
"Symbol","Description","Qty (Quantity)","Price","Mkt Val (Market Value)","Security Type",
"AAA","AAA
INC","10","$97.00","$970.00","Equity",
"Cash & Cash Investments","--","--","--","$30.00","Cash and Money Market",
"Account Total","--","--","--","$1,000.00","--",

"Roth IRA ...456"
"Symbol","Description","Qty (Quantity)","Price","Mkt Val (Market Value)","Security Type",
"AAA","AAA INC","5","$97.00","$485.00","Equity",
"AAA 01/20/2023 100.00 C","CALL AAA INC","-2","$2.50","($500.00)","Option",
"Positions Total","","--","--","-$15.00","--",
"""
FIDELITY = """Account Number,Account Name,Symbol,Description,Quantity,Last Price,Current Value,Type
Z1,Individual,SPAXX**,HELD IN MONEY MARKET,,,$335.70,Cash,
Z1,Individual,AAA,AAA INC,10,$97.00,$970.00,Cash,
Z1,Individual, -AAA230120C100,AAA JAN 20 2023 $100 CALL,-2,$2.50,-$500.00,Margin,
Z1,Individual,Pending Activity,,,,-$35.70,,

"The data in this spreadsheet is for you alone, and is not advice."
"Date downloaded Dec-02-2022 7:04 p.m ET"
"""
VANGUARD = """Account Number,Investment Name,Symbol,Shares,Share Price,Total Value,
1,AAA INC,AAA,10,97,970,
1,VANGUARD FEDERAL MONEY MARKET FUND,VMFXX,300,1,300,
1,TARGET TRUST,null,4,25,100,


Account Number,Trade Date,Settlement Date,Transaction Type,Investment Name,Symbol,Shares,Share Price,Net Amount,
1,2022-11-01,2022-11-03,Buy,BBB INC,BBB,7,46,-322,
"""
DEGIRO = """Product,Symbool/ISIN,Aantal,Slotkoers,Lokale waarde,,Waarde in EUR
CASH & CASH FUND & FTX CASH (EUR),,,,EUR,"1.234,56","1.234,56"
A FUND,IE00TEST0001,250,"128,40",EUR,"32100,00","32100,00"
A SHARE,GB00TEST0002,100,"2250,00",GBX,"225000,00","2600,00"
"""


@pytest.fixture
def written(tmp_path):
    def write(text, name="book.csv"):
        (path := tmp_path / name).write_text(text)
        return path

    return write


def sizes(file, currency="USD"):
    """Return what each price is multiplied by, and the currency of the product."""
    holdings = Holdings("book", PortfolioSettings(positions=tuple(file.positions), currency=file.currency or currency))
    return {each.symbol: (pytest.approx(size_of(each)), each.currency) for each in holdings.positions}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (
            STATEMENT,
            {"LLL": (100, "GBP"), "AAA": (10, "USD"), "AAA 20JAN23 100 C": (-200, "USD"), "ESZ2": (-100, "USD")}
            | {"Cash EUR": (1000, "EUR"), "Cash USD": (500, "USD")},
        ),
        (
            FLEX,
            {"AAA": (10, "USD"), "ESZ2": (-100, "USD"), "ESZ2 2022-12-16 4000 P": (50, "USD")}
            | {"Cash EUR": (1000, "EUR")},
        ),
        (FLEX_XML, {"AAA": (10, "USD"), "ESZ2": (-100, "USD")}),
        (SCHWAB, {"AAA": (15, None), "Cash & Cash Investments": (30, None), "AAA 01/20/2023 100.00 C": (-200, None)}),
        (
            FIDELITY,
            {"SPAXX**": (335.7, None), "AAA": (10, None), "-AAA230120C100": (-200, None)}
            | {"Pending Activity": (-35.7, None)},
        ),
        (VANGUARD, {"AAA": (10, None), "VMFXX": (300, None), "TARGET TRUST": (4, None)}),
        (
            DEGIRO,
            {"CASH & CASH FUND & FTX CASH (EUR)": (1234.56, "EUR")}
            | {"IE00TEST0001": (250, "EUR"), "GB00TEST0002": (1, "GBP")},
        ),
    ],
    ids=["statement", "flex", "flex xml", "schwab", "fidelity", "vanguard", "degiro"],
)
def test_a_brokers_export_is_read_as_it_is(written, text, expected):
    file = read_positions(written(text))
    assert (sizes(file), file.notes) == (expected, [])
    cash = [each.symbol for each in file.positions if each.kind == "cash"]
    assert cash == [name for name in expected if name.upper().startswith(("CASH", "SPAXX", "PENDING", "VMFXX"))]


@pytest.mark.parametrize("text", [STATEMENT, FLEX, SCHWAB])
def test_the_date_of_the_prices_is_found(written, text):
    assert read_positions(written(text)).positions[0].quoted == date(2022, 12, 2)


@pytest.mark.parametrize(("code", "major"), [("GBp", "GBP"), ("GBX", "GBP"), ("ZAc", "ZAR"), ("ILA", "ILS")])
def test_a_minor_unit_is_a_hundredth(written, code, major):
    file = read_positions(written(f"symbol,units,currency\nA,500,{code}\nB,500,{major.lower()}\n"))
    assert sizes(file) == {"A": (5, major), "B": (500, major)}


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ("ESZ2,-2,4400,-440000\n", "multiplier of 50, as its value shows"),
        ("A,10,97,1300\n", "comes to 970 by its units and price, but the file says 1,300"),
        ("A,10,97,970\nTotal,,,2000\n", "The total on line 3 is 2,000, but the holdings that were read add up to 970"),
        ("", "a header but no positions"),
    ],
)
def test_a_file_that_disagrees_with_itself_is_warned_of(written, rows, words):
    [note] = read_positions(written(f"symbol,units,price,value\n{rows}")).notes
    assert words in note


def test_names_that_look_like_totals_or_cash_stay_holdings(written):
    text = "Symbol,Quantity,Price,Type\nTOTAL,1,,Cash\nCASH,2,40,Cash\nTotal Energies,3,55,Cash\n"
    assert [(each.units, each.kind) for each in read_positions(written(text)).positions] == [
        (n, None) for n in (1, 2, 3)
    ]


@pytest.mark.parametrize(
    ("heading", "second", "is_dated"), [("as of", "B", True), ("date", "A", True), ("date", "B", False)]
)
def test_dates_are_those_of_whole_books_or_of_purchases(written, heading, second, is_dated):
    file = read_positions(written(f"{heading},symbol,units\n2020-01-02,A,1\n2021-01-04,{second},2\n"))
    assert [each.as_of for each in file.positions] == ([date(2020, 1, 2), date(2021, 1, 4)] if is_dated else [None] * 2)
    assert bool(file.notes) == (heading == "date")


@pytest.mark.parametrize(
    "expiry", ["2023-02-03", "20230203", "20230203.0", "03.02.2023", "03FEB23", "2/3/2023", "3/2/2023", "Feb 3 2023"]
)
def test_an_expiry_is_read_in_any_spelling(written, expiry):
    [option] = read_positions(written(f"symbol,units,right,strike,expiry,iv\nA,1,put,97,{expiry},25%\n")).positions
    assert (option.expiry, option.implied_volatility) == (date(2023, 2, 3), 0.25)


@pytest.mark.parametrize(
    ("row", "words"),
    [("97,2/4/2023", "the day or the month"), ("97,Feb 23", "not a date"), ("high,2023-02-03", "strike")],
)
def test_an_options_terms_are_not_guessed(written, row, words):
    with pytest.raises(InputError, match=words):
        read_positions(written(f"symbol,units,right,strike,expiry\nA,1,P,{row}\n"))


@given(
    st.from_regex(r"[A-Z]{1,5}", fullmatch=True), st.dates(date(2000, 1, 1), date(2060, 1, 1)), st.integers(1, 10**7)
)
def test_every_spelling_of_an_option_gives_its_terms(root, expiry, thousandths):
    terms, strike = OptionTerms(root, expiry, thousandths / 1000, "put"), f"{thousandths / 1000:.10g}"
    spellings = f"{root:<6}{expiry:%y%m%d}P{thousandths:08}", f"-{root}{expiry:%y%m%d}P{strike}", terms.symbol
    spellings += f"{root} {expiry:%m/%d/%Y} {strike} P", f"{root} {expiry:%d%b%y} {strike} P"
    assert [option_terms(symbol) for symbol in spellings] == [terms] * 5


def test_several_files_are_one_book_and_a_frame_is_read_like_a_file(written):
    one, other = written("symbol,units\nA,1.5\n"), written("symbol,value\nB,2000\n", "other.csv")
    frame = pd.DataFrame({"symbol": ["A", "B"], "units": [1.5, None], "value": [None, 2000]})
    assert list(read_book([one, other]).positions) == read_positions(FrameText("frame", frame)).positions
    with pytest.raises(InputError, match="given twice"):
        read_book([one, one])


def test_inspect_shows_how_a_book_was_understood_and_still_takes_a_tape_with_quantities(written, capsys):
    assert main(["inspect", str(written(STATEMENT))]) == 0
    text = " ".join(capsys.readouterr().out.split())
    assert "21 ESZ2 future -2 50 USD" in text
    assert "Skipped line 17: a lot that its summary includes." in text
    tape = written("time,symbol,price,quantity\n2024-01-02T10:00:00Z,A,5,1\n2024-01-02T10:00:01Z,A,6,1\n", "tape.csv")
    assert main(["inspect", str(tape), "--positions", str(written(VANGUARD)), "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert (list(found["symbols"]), len(found["books"][0]["positions"])) == (["A"], 3)
