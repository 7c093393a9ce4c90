import shlex
import shutil

import pytest

from streamer.cli.app import main
from streamer.cluster.routing import Router
from streamer.config.file import load_config
from tests.deploy.files import DEPLOY, read_yaml, run
from tests.servers import program

FOLDER = DEPLOY / "cluster"
SERVICES = read_yaml("cluster/compose.yaml")["services"]


def test_compose_accepts_its_file():
    has_plugin = shutil.which("docker") and run("docker", "compose", "version")[0] == 0
    if not has_plugin and not shutil.which("docker-compose"):
        pytest.skip("Docker Compose is not installed")
    status, said = run(*(["docker", "compose"] if has_plugin else ["docker-compose"]), "config", cwd=FOLDER)
    assert status == 0 and "nats-3" in said, said


def test_nats_accepts_its_file():
    status, said = run(program("nats-server"), "-t", "--config", FOLDER / "nats.conf", "--name", "nats-1")
    assert status == 0, said


@pytest.mark.parametrize(("service", "feed"), [("ingest", "coinbase"), ("worker", "nats")])
def test_each_command_is_good(service, feed, capsys):
    assert main([*shlex.split(SERVICES[service]["command"].replace("/etc/volmon", str(FOLDER))), "--check"]) == 0
    assert f"feed: {feed}" in capsys.readouterr().out


def test_every_partition_has_symbols_and_one_worker_is_spare():
    config = load_config(FOLDER / "volmon.toml")
    partitions = config.cluster.partitions
    assert set(map(Router(partitions, {}).partition, config.feeds[0].symbols)) == set(range(partitions))
    assert SERVICES["worker"]["deploy"]["replicas"] == partitions + 1
    assert {url.split("//")[1].split(":")[0] for url in config.cluster.urls} <= SERVICES.keys()
