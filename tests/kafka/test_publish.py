"""What `publish` sends is decided by the service as `decide` decides the file."""

import json
import random

CONFIG = """
[mapping]
stream = "{team}/{metric}"
p_value = "stats.p"

[select]
skip = { arm = ["control"] }

[[streams]]
match = "*/batched"
procedure = "batch_bh"

[[streams]]
match = "*/live"
procedure = "looks_lond"
"""


def export():
    """As a spreadsheet in Europe would save it."""
    choice = random.Random(4)
    lines = ["Export", "Team;Metric;ID;Arm;Batch;Progress;Sig. (2-tailed);p_other"]
    for n in range(4000):
        metric = choice.choice(["plain", "batched", "live"])
        name, progress = (f"e{n // 40}", f"0,{n % 40 + 10}") if metric == "live" else (n, "soon")
        p = choice.choice(["<,0001", ",000", "NA", *[f"0,{choice.randrange(1, 9999):04}"] * 9])
        arm = "control" if n % 11 == 0 else "new"
        lines.append(f"café;{metric};{name};{arm};day {n // 700};{progress};{p};0,5")
    return "\n".join([*lines, "café;batched;long;new;x;;0,1;;extra"]).encode("cp1252")


def comparable(decisions):
    ordered = sorted(decisions, key=lambda d: (d["stream"], d.get("sequence", d["index"])))
    return [{key: d[key] for key in d.keys() - {"source"}} for d in ordered]


def test_the_service_decides_a_published_file_as_decide_does(cli, world):
    (config := world.directory / "c.toml").write_text(CONFIG)
    (table := world.directory / "export.csv").write_bytes(export())
    records, choice = world.directory / "records.jsonl", random.Random(5)
    with records.open("w") as file:
        for n in range(60):  # each names its streams in another order
            metrics = choice.sample("abcde", 3)
            tests = [{"metric": metric, "stats": {"p": choice.random() / 50}} for metric in metrics]
            file.write(json.dumps({"team": "json", "ID": n, "tests": tests}) + "\n")
    expected = []
    for command in [table, "--map", "p_value=Sig. (2-tailed)"], [records]:
        out = cli("decide", *command, "--config", config)[1]
        expected += map(json.loads, out.splitlines())
        published = world.run("publish", *command, "--config", config)
        assert published.returncode == 0, published.stderr
    assert max(decision.get("batch", 0) for decision in expected) == 6
    world.serve("--config", config)
    assert comparable(world.decisions(len(expected))) == comparable(expected)


def test_what_would_void_the_guarantee_is_not_sent(world):
    rows = "id,batch,p\n" + "".join(f"{n},x,{n / 21}\n" for n in range(1, 21))
    (file := world.directory / "sorted.csv").write_text(rows)
    assert "--allow-sorted" in world.run("publish", file).stderr
    (config := world.directory / "c.toml").write_text("[limits]\nmax_tests_per_record = 10")
    cut = world.run("publish", file, "--procedure", "batch_bh", "--config", config)
    assert (cut.returncode, "limits.max_tests_per_record" in cut.stderr) == (1, True)
    assert world.partitions(world.input) == []
    assert world.run("publish", "-", stdin=rows).returncode == 1
    assert "warning" in world.run("publish", file, "--allow-sorted").stderr
    sent = [json.loads(record.value()) for record in world.read(world.input, 20)]
    assert sent == [{"id": str(n), "p_value": n / 21} for n in range(1, 21)]


def test_json_that_only_the_services_mapping_can_read_is_sent_as_it_is(cli, world):
    (file := world.directory / "raw.jsonl").write_bytes(
        payload := b'{"run": 7, "stats": {"sig": 0.5}}'
    )
    flags = "--bootstrap-servers", world.kafka["bootstrap_servers"], "--input-topic", world.input
    status, _, said = cli("publish", file, *flags)
    assert (status, "needs a [mapping]" in said) == (0, True)
    assert [record.value() for record in world.read(world.input, 1)] == [payload]
