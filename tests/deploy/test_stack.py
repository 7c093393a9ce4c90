"""What compose.yaml puts together, but for Grafana, as real programs on loopback with the files that it mounts."""

import json
import math
import re
import shlex
import time
import urllib.parse
import urllib.request

import pytest
import yaml

from tests.deploy.files import DASHBOARD, DEPLOY, PANELS, read_yaml
from tests.servers import Server, eventually, free_port, mosquitto, program, wait_for
from tests.streamer.daemon.harness import mqtt_client
from tests.streamer.web.harness import demo

VARIABLES = {"$instance": ".+", "$symbol": "CHF", "$__rate_interval": "1m", "$__interval": "5s"}


def ask(server, path, **query):
    """None while the server is still starting."""
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    try:
        with opener.open(f"http://127.0.0.1:{server.port}{path}?{urllib.parse.urlencode(query)}") as response:
            return json.load(response)
    except urllib.error.HTTPError as error:
        assert error.code == 503, error.read()
        return None


def alertmanager_in(folder):
    port = free_port()
    flags = {"config.file": DEPLOY / "alertmanager.yml", "storage.path": folder / "alertmanager"}
    flags |= {"web.listen-address": f"127.0.0.1:{port}", "cluster.listen-address": ""}
    return Server([program("prometheus-alertmanager"), *as_flags(flags)], port, folder / "alertmanager.log")


def prometheus_in(folder, volmon, alertmanager):
    text = (DEPLOY / "prometheus" / "prometheus.yml").read_text()
    text = text.replace("volmon:9480", f"127.0.0.1:{volmon.port}")
    config = yaml.safe_load(text.replace("alertmanager:9093", f"127.0.0.1:{alertmanager.port}"))
    config["global"] = {"scrape_interval": "500ms", "evaluation_interval": "500ms"}
    config["rule_files"] = [str(DEPLOY / "prometheus" / name) for name in config["rule_files"]]
    (folder / "prometheus.yml").write_text(yaml.safe_dump(config))
    port = free_port()
    flags = {"config.file": folder / "prometheus.yml", "storage.tsdb.path": folder / "prometheus"}
    flags |= {"web.listen-address": f"127.0.0.1:{port}", "rules.alert.resend-delay": "1s"}
    return Server([program("prometheus"), *as_flags(flags)], port, folder / "prometheus.log")


def as_flags(values):
    return [f"--{name}={value}" for name, value in values.items()]


def compose_demo_in(folder, broker):
    """The demo with the flags and the configuration that compose gives it, but faster and on loopback."""
    config = (DEPLOY / "volmon.toml").read_text().replace("mosquitto:1883", f"127.0.0.1:{broker.port}")
    book = '[portfolios.book]\npositions = [{ symbol = "USD", value = 1e6 }, { symbol = "GBP", value = -4e5 }]\n'
    stress = 'stress.crash.shocks.USD = "-10%"\n'
    (folder / "volmon.toml").write_text(f"{config}\n{book}{stress}var_limit = 1e9\n")
    command = re.fullmatch(
        r"\$\{VOLMON_COMMAND:-demo (.*)\}", read_yaml("compose.yaml")["services"]["volmon"]["command"]
    )
    return demo(folder, *[word.replace("/etc/volmon", str(folder)) for word in shlex.split(command[1])], "--speed", 3)


@pytest.fixture(scope="module")
def stack(tmp_path_factory):
    folder = tmp_path_factory.mktemp("stack")
    with mosquitto(folder) as broker, alertmanager_in(folder) as alertmanager:
        volmon = compose_demo_in(folder, broker)
        with prometheus_in(folder, volmon, alertmanager) as prometheus, volmon:
            yield broker, prometheus, alertmanager


def values_of(prometheus, expression, instant=False):
    for name, value in VARIABLES.items():
        expression = expression.replace(name, value)
    now = time.time()
    route, span = ("query", {}) if instant else ("query_range", {"start": now - 300, "end": now, "step": 0.5})
    answer = ask(prometheus, f"/api/v1/{route}", query=expression, **span)
    points = [series.get("values") or [series["value"]] for series in answer["data"]["result"]] if answer else []
    return [float(value) for series in points for _, value in series if math.isfinite(float(value))]


async def test_the_demo_publishes_to_the_broker(stack):
    async with mqtt_client(stack[0], "volmon/state/CHF") as (_, received):
        assert json.loads((await eventually(lambda: received))[0][1])["symbol"] == "CHF"


def test_an_alert_goes_from_the_daemon_through_prometheus_to_alertmanager(stack):
    def franc():
        alerts = ask(stack[2], "/api/v2/alerts") or []
        return [alert for alert in alerts if alert["labels"].get("symbol") == "CHF"]

    [alert] = wait_for(franc)
    assert alert["labels"]["alertname"] == "VolmonTurbulence" and alert["receivers"] == [{"name": "traders"}]
    assert re.fullmatch(r"CHF has turned turbulent: its volatility is [\d.]+%\.", alert["annotations"]["summary"])


@pytest.mark.parametrize("panel", PANELS, ids=lambda panel: panel["title"])
def test_every_query_of_a_panel_has_data(panel, stack):
    for target in panel["targets"]:
        wait_for(lambda target=target: values_of(stack[1], target["expr"], target.get("instant")))


def test_the_annotations_and_the_variables_have_data(stack):
    for annotation in DASHBOARD["annotations"]["list"]:
        wait_for(lambda annotation=annotation: values_of(stack[1], annotation["expr"]))
    for variable in DASHBOARD["templating"]["list"][1:]:
        selector, label = re.fullmatch(r"label_values\((.*), (\w+)\)", variable["query"]).groups()
        assert values_of(stack[1], f'count by ({label}) ({selector}) and on ({label}) {{{label}!=""}}', instant=True)


def test_the_rules_name_only_metrics_that_exist_and_find_the_demo_healthy(stack):
    wait_for(lambda: values_of(stack[1], "volmon_group_market_volatility"))
    named = set(re.findall(r"volmon_\w+", (DEPLOY / "prometheus" / "rules.yml").read_text()))
    absent = {name for name in named if not values_of(stack[1], name)}
    # The demo has no state folder, no bad message, no cluster and no intraday bars.
    assert absent == {
        "volmon_checkpoint_age_seconds",
        "volmon_feed_discarded_total",
        "volmon_cluster_unread_partitions",
        "volmon_hour_volatility",
    }
    assert not values_of(stack[1], 'ALERTS{audience="operators", alertstate="firing"}')
    # Not over the whole run: between its warm-up and its first day, the demo's prices are truly years old.
    wait_for(lambda: values_of(stack[1], "volmon_alerts_total > 0"))
    assert values_of(stack[1], "volmon_symbol_stale", instant=True) == [0] * 10
