import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamer.common.errors import InputError
from streamer.config.file import Config, load_config

EXAMPLE = """
state_dir = "state"
bar = "1m"  # größe
history = ["past.csv", {path = "btc.csv", symbol = "BTC/USD"}]

[http]
listen = "127.0.0.1:9480"

[symbols."BTC/USD"]
alert_rate = "1/week"

[[feeds]]
type = "mqtt"
url = "mqtt://127.0.0.1:1883"
topic = "ticks/#"

[[sinks]]
type = "file"
path = "alerts.jsonl"
"""


def load(folder, text, encoding="utf-8"):
    (folder / "volmon.toml").write_bytes(text.encode(encoding))
    return load_config(folder / "volmon.toml")


def test_paths_start_from_the_folder_of_the_file(tmp_path):
    config = load(tmp_path, EXAMPLE)
    paths = [config.state_dir, config.history[0], config.history[1].path, config.sinks[0].path]
    assert paths == [str(tmp_path / name) for name in ("state", "past.csv", "btc.csv", "alerts.jsonl")]
    assert config.symbols == {"BTC/USD": {"alert_rate": "1/week"}}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_a_file_reads_the_same_however_it_was_saved(tmp_path, encoding, newline):
    assert load(tmp_path, EXAMPLE.replace("\n", newline), encoding) == load(tmp_path, EXAMPLE)


def test_a_legacy_code_page_is_not_guessed(tmp_path):
    with pytest.raises(InputError, match="line 3 is not UTF-8"):
        load(tmp_path, EXAMPLE, "cp1252")


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ('modle = "sv"', "there is no key modle; did you mean 'model'?"),
        ('[http]\nlisen = "x"', "there is no key http.lisen; did you mean 'listen'?"),
        ('[http]\nmodel = "sv"', "there is no key http.model; it belongs above the first table"),
        ('[[feeds]]\ntype = "coinbase"\nsymbol = ["A"]', "feeds[0].symbol; did you mean 'symbols'?"),
        ('[[feeds]]\ntype = "coinbas"', "feeds[0].type cannot be 'coinbas'; did you mean 'coinbase'?"),
        ('[[feeds]]\ntype = "kraken"', "feeds[0] needs the key symbols"),
        ('[[feeds]]\ntype = "kraken"\nsymbols = "A"', "feeds[0].symbols must be a list"),
        ('[[sinks]]\npath = "a"', "sinks[0] needs the key type; choose from"),
        ('[sinks]\ntype = "terminal"', "sinks must be a list of tables, each headed [[sinks]]"),
        ('[symbols."A/B"]\nalertrate = "1/day"', "symbols.\"A/B\".alertrate; did you mean 'alert_rate'?"),
        ("bar = 60", "bar must be text in quotes"),
        ("version = 2", "in format 2, and this volmon reads up to 1"),
        ("queue_size = 5", "queue_size must be at least 100"),
        ("checkpoint_seconds = nan", "checkpoint_seconds must be more than 0"),
        ('state_dir = ""', "state_dir cannot be empty"),
        ("model = sv", "line 1, column 9"),
    ],
)
def test_a_mistake_is_named(tmp_path, text, complaint):
    with pytest.raises(InputError) as refusal:
        load(tmp_path, text + "\n")
    assert complaint in str(refusal.value)


def test_a_secret_is_neither_quoted_nor_shown(tmp_path):
    with pytest.raises(InputError) as refusal:
        load(tmp_path, "[http]\ntoken = 73519024")
    assert "73519024" not in str(refusal.value)
    assert "hunter2" not in repr(load(tmp_path, '[[sinks]]\ntype = "webhook"\nurl = "http://127.0.0.1/hunter2"'))


def test_trades_get_bars_and_closes_beside_them_do_not(tmp_path):
    venue = '[[feeds]]\ntype = "coinbase"\nsymbols = ["A"]\n'
    assert load(tmp_path, venue).bar == "1m"
    mixed = load(tmp_path, venue + '[[feeds]]\ntype = "mqtt"')
    assert (mixed.bar, mixed.symbols) == (None, {"A": {"bar": "1m"}})


KEYS = st.sampled_from([*Config.__struct_fields__, "type", "path", "url", "listen", "fields", "x"])
VALUES = st.recursive(
    st.sampled_from(["1", "-1", "1e999", "true", '""', '"file"', '"mqtt"', r'"\u0000"', "2020-01-01"]),
    lambda inner: (
        st.lists(inner, max_size=2).map(lambda items: f"[{', '.join(items)}]")
        | st.dictionaries(KEYS, inner, max_size=3).map(lambda d: f"{{{', '.join(f'{k} = {d[k]}' for k in d)}}}")
    ),
    max_leaves=5,
)


@given(KEYS, VALUES)
def test_any_document_is_taken_or_plainly_refused(tmp_path, key, value):
    try:
        assert isinstance(load(tmp_path, f"{key} = {value}"), Config)
    except InputError as error:
        assert "\n" not in str(error)


def test_overrides_are_merged_into_tables_and_replace_other_values(tmp_path):
    (path := tmp_path / "volmon.toml").write_text(
        'portfolios.p = {positions = "book.csv", rates = {EUR = "E"}, var_limit = 3}\n'
        "groups.g = {factors = 2, weights = {A = 1}}\n"
    )
    changes = {"rates": {"GBP": "G"}, "var_limit": None, "es_limit": 0.0}
    config = load_config(path, {"each_portfolio": changes, "groups": {"g": {"weights": {"B": 1}}, "new": {}}})
    book, group = config.portfolios["p"], config.groups["g"]
    assert (book.positions, book.rates) == (str(tmp_path / "book.csv"), {"EUR": "E", "GBP": "G"})
    assert (book.var_limit, book.es_limit) == (3, 0)
    assert (group.factors, group.weights, list(config.groups)) == (2, {"B": 1}, ["g", "new"])


def test_only_a_fault_in_the_file_names_the_file(tmp_path):
    (path := tmp_path / "volmon.toml").write_text("thresholds = {kl = 2}")
    for bad in 3, {"kl": "high"}:
        with pytest.raises(InputError, match=r"^thresholds"):
            load_config(path, {"thresholds": bad})
    path.write_text("thresholds = 3")
    with pytest.raises(InputError, match=r"volmon\.toml: thresholds must be a table"):
        load_config(path, {"thresholds": {"kl": 2}})
