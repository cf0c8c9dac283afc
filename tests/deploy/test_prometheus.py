import json
import re
import subprocess
import sys

import pytest
import yaml
from prometheus_client.parser import text_string_to_metric_families

from tests.support.prometheus import RULES, as_grafana, scraping
from tests.support.world import ROOT, wait_until

ODD = ['say "hi"', "C:\\new", "it's (a|b).*", "alerts/x\ny"]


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
    """The service as shipped, and a Prometheus whose first scrape finds a dead letter."""
    config = tmp_path / "fdrstream.toml"
    looks = '\n[[streams]]\nmatch = "looks"\nprocedure = "looks_lond"\n'
    config.write_text((ROOT / "deploy" / "fdrstream.toml").read_text() + looks)
    world.send_raw([{"value": "not JSON"}])
    service = world.serve("--config", config).ready()
    wait_until(lambda: service.metric("dead_letters_total"))
    with scraping(program, tmp_path, service.url) as query:
        yield service, query


def test_the_alert_rules_pass_their_tests_and_say_what_to_do(promtool):
    promtool("check", "config", RULES / "prometheus.yml")
    promtool("test", "rules", RULES / "alerts_test.yml")
    [group] = yaml.safe_load((RULES / "alerts.yml").read_text())["groups"]
    assert all(rule["annotations"]["action"] for rule in group["rules"])
    listed = re.findall(r"^\| `(Fdrstream\w+)", (ROOT / "docs/metrics.md").read_text(), re.M)
    assert sorted(listed) == sorted(rule["alert"] for rule in group["rules"])


def test_every_panel_has_data_and_a_spike_in_a_metric_fires_the_alert(world, watched, promtool):
    service, query = watched
    dashboard = json.loads((ROOT / "deploy/grafana/fdrstream.json").read_text())
    world.send([{"stream": name, "p_value": 1e-9} for name in [*ODD[:3], "it's a"]])
    world.send([{"stream": ODD[3], "p_value": 0.5}])
    # Sixty small p-values, of which all but the first are further looks at one test.
    look = {"stream": "looks", "id": "a", "p_value": 0.011}
    world.send([look | {"progress": day / 100} for day in range(1, 61)])
    wait_until(lambda: service.metric("looks_total") == 60)
    wait_until(lambda: service.metric("tests_total") == 6)
    assert service.metric("p_values_count") == 6
    wait_until(lambda: len(query("fdrstream_stream_tests")) == 6)
    targets = [target["expr"] for panel in dashboard["panels"] for target in panel["targets"]]
    for name in ODD:
        assert query(as_grafana(targets[0], [name])) == [{"stream": name}]
    with world.load():
        for expression in targets:
            wait_until(lambda: query(as_grafana(expression, [*ODD, "looks"])))  # noqa: B023
    selector = re.fullmatch(
        r"label_values\((\w+), (\w+)\)", dashboard["templating"]["list"][1]["query"]
    )
    assert "stream-1" in [series[selector[2]] for series in query(selector[1])]
    [alert] = wait_until(lambda: query('ALERTS{alertstate="firing"}'))
    assert (alert["alertname"], alert["reason"]) == ("FdrstreamDeadLetters", "invalid_json")

    tests = subprocess.check_output(
        [sys.executable, ROOT / "examples/metric_to_tests.py"], text=True
    )
    assert world.run("publish", "-", stdin=tests).returncode == 0
    [alert] = wait_until(lambda: query('ALERTS{alertstate="firing",reason=""}'))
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
