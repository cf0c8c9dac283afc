import json
import re
import shutil
import subprocess
import sys
from urllib.parse import urlencode

import pytest
import yaml
from prometheus_client.parser import text_string_to_metric_families

from fdrstream.demo.broker import free_port
from tests.support.world import ROOT, http_get, wait_until

RULES = ROOT / "deploy" / "prometheus"


@pytest.fixture
def promtool(program):
    def run(*arguments, **options):
        done = subprocess.run(
            [program("promtool"), *arguments], capture_output=True, text=True, **options
        )
        assert done.returncode == 0, done.stdout + done.stderr

    return run


@pytest.fixture
def watched(world, program, tmp_path):
    """The service as shipped, and a way to query a Prometheus that scrapes it."""
    service = world.serve("--config", ROOT / "deploy" / "fdrstream.toml").ready()
    config = (RULES / "prometheus.yml").read_text().replace("5s", "1s")
    (tmp_path / "prometheus.yml").write_text(
        config.replace("fdrstream:9464", service.url.split("/")[-1])
    )
    shutil.copy(RULES / "alerts.yml", tmp_path)
    address = f"127.0.0.1:{free_port()}"

    def query(expression):
        status, body = http_get(f"http://{address}/api/v1/query?{urlencode({'query': expression})}")
        assert status != 400, body
        found = json.loads(body)["data"]["result"] if status == 200 else []
        return [series["metric"] for series in found if series["value"][1] != "NaN"]

    command = [
        program("prometheus"),
        "--config.file=prometheus.yml",
        f"--web.listen-address={address}",
    ]
    with subprocess.Popen([*command, "--storage.tsdb.path=data"], cwd=tmp_path) as prometheus:
        yield service, query
        prometheus.kill()


def test_the_alert_rules_pass_their_tests_and_say_what_to_do(promtool):
    promtool("check", "config", RULES / "prometheus.yml")
    promtool("test", "rules", RULES / "alerts_test.yml")
    [group] = yaml.safe_load((RULES / "alerts.yml").read_text())["groups"]
    assert all(rule["annotations"]["action"] for rule in group["rules"])


def test_every_panel_has_data_and_a_spike_in_a_metric_fires_the_alert(world, watched, promtool):
    service, query = watched
    dashboard = json.loads((ROOT / "deploy/grafana/fdrstream.json").read_text())
    with world.load():
        for panel in dashboard["panels"]:
            expression = panel["targets"][0]["expr"].replace("$stream", "stream-1|stream-2")
            wait_until(lambda: query(re.sub(r"\$__\w+", "1m", expression)))  # noqa: B023
    selector = re.fullmatch(
        r"label_values\((\w+), (\w+)\)", dashboard["templating"]["list"][1]["query"]
    )
    assert "stream-1" in [series[selector[2]] for series in query(selector[1])]
    assert query('ALERTS{alertstate="firing"}') == []

    tests = subprocess.check_output(
        [sys.executable, ROOT / "examples/metric_to_tests.py"], text=True
    )
    assert world.run("publish", "-", stdin=tests).returncode == 0
    [alert] = wait_until(lambda: query('ALERTS{alertstate="firing"}'))
    assert (alert["alertname"], alert["stream"]) == (
        "FdrstreamDiscovery",
        "alerts/checkout-latency",
    )
    found = [
        d["id"] for d in world.decisions() if d["discovery"] and d["procedure"] == "lord_decay"
    ]
    assert found == ["minute-300"]

    page = service.get("/metrics")[1]
    promtool("check", "metrics", input=page)
    families = [f for f in text_string_to_metric_families(page) if f.name.startswith("fdrstream")]
    exported = {family.name + "_total" * (family.type == "counter") for family in families}
    assert (
        set(re.findall(r"^\| `(fdrstream_\w+)", (ROOT / "docs/metrics.md").read_text(), re.M))
        == exported
    )
    assert {
        name.removesuffix("_bucket").removesuffix("_count")
        for name in re.findall(r"fdrstream_\w+", (RULES / "alerts.yml").read_text())
    } <= exported
