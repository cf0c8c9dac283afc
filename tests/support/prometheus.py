"""A real Prometheus with the shipped configuration, and Grafana's way of filling in a query."""

import json
import re
import subprocess
from contextlib import contextmanager
from urllib.parse import urlencode

from fdrstream.demo.broker import free_port
from tests.support.world import ROOT, http_get

RULES = ROOT / "deploy" / "prometheus"


@contextmanager
def scraping(program, directory, url, edit_rules=lambda rules: rules):
    """Gives a function from an expression to the labels of its series."""
    config = (RULES / "prometheus.yml").read_text().replace("5s", "1s")
    (directory / "prometheus.yml").write_text(config.replace("fdrstream:9464", url.split("/")[-1]))
    (directory / "alerts.yml").write_text(edit_rules((RULES / "alerts.yml").read_text()))
    address = f"127.0.0.1:{free_port()}"

    def query(expression):
        status, body = http_get(f"http://{address}/api/v1/query?{urlencode({'query': expression})}")
        assert status != 400, body
        found = json.loads(body)["data"]["result"] if status == 200 else []
        return [series["metric"] for series in found if series["value"][1] != "NaN"]

    flags = ["--config.file=prometheus.yml", f"--web.listen-address={address}"]
    command = [program("prometheus"), *flags, "--storage.tsdb.path=data"]
    with subprocess.Popen(command, cwd=directory) as prometheus:
        try:
            yield query
        finally:
            prometheus.kill()


def as_grafana(expression, streams):
    """Neither of its forms escapes a quote. The plain one doubles every backslash, for a string."""
    pattern = "|".join(re.sub(r"[\\^$*+?.()|\[\]{}/]", r"\\\g<0>", name) for name in streams)
    expression = re.sub(r"\$__\w+", "1m", expression).replace("${stream:regex}", f"({pattern})")
    return expression.replace("$stream", pattern.replace("\\", "\\\\"))
