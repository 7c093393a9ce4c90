import re
import shlex
import shutil
import sysconfig

import pytest

from streamer.cli.app import main
from tests.deploy.files import DEPLOY, read_yaml, run
from tests.servers import program

UNIT = (DEPLOY / "volmon.service").read_text()


def test_every_rule_has_a_unit_test_that_fires_it_and_they_pass():
    status, said = run(program("promtool"), "test", "rules", DEPLOY / "prometheus" / "rules.test.yml")
    assert status == 0, said
    rules = {rule["alert"] for group in read_yaml("prometheus/rules.yml")["groups"] for rule in group["rules"]}
    cases = [case for test in read_yaml("prometheus/rules.test.yml")["tests"] for case in test["alert_rule_test"]]
    assert rules == {case["alertname"] for case in cases if "exp_alerts" in case}


def test_compose_accepts_its_file():
    has_plugin = shutil.which("docker") and run("docker", "compose", "version")[0] == 0
    if not has_plugin and not shutil.which("docker-compose"):
        pytest.skip("Docker Compose is not installed")
    status, said = run(*(["docker", "compose"] if has_plugin else ["docker-compose"]), "config", cwd=DEPLOY)
    assert status == 0 and "demo" in said, said


def test_compose_publishes_on_loopback_only_and_mounts_files_that_exist():
    for service in read_yaml("compose.yaml")["services"].values():
        assert all(port.startswith("127.0.0.1:") for port in service["ports"])
        mounted = [volume for volume in service["volumes"] if volume.startswith(".")]
        assert mounted and all(v.endswith(":ro") and (DEPLOY / v.partition(":")[0]).exists() for v in mounted)


def test_systemd_accepts_the_unit(tmp_path):
    if not shutil.which("systemd-analyze"):
        pytest.skip("systemd-analyze is not installed")
    (unit := tmp_path / "volmon.service").write_text(UNIT.replace("/opt/volmon/bin", sysconfig.get_path("scripts")))
    status, said = run("systemd-analyze", "verify", unit)
    assert status == 0 and "volmon.service" not in said, said  # an unknown key is only a warning


def test_the_units_command_and_the_shipped_configuration_are_good(tmp_path, capsys):
    command = re.search(r"^ExecStart=\S+ (.*)$", UNIT, re.MULTILINE)[1].replace("${STATE_DIRECTORY}", str(tmp_path))
    assert main([*(word.replace("/etc/volmon", str(DEPLOY)) for word in shlex.split(command)), "--check"]) == 0
    assert "feed: coinbase" in capsys.readouterr().out
