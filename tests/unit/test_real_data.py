"""Counts from the README of the shared data sets."""

import csv
import gzip
import json

import pytest

RULES = ["lond", "lond_dep", "lord", "alpha_spending", "bh", "by", "uncorrected"]
COUNTS = {
    "prostate.csv.gz": [128, 64, 731, 55, 3133, 494, 5538],
    "upworthy_tests.csv": [120, 75, 254, 54, 582, 245, 1180],
    "upworthy_arms.csv.gz": [440, 278, 990, 181, 2247, 946, 4467],
    "asos_final.csv": [41, 40, 59, 40, 68, 56, 105],
    "asos_looks.csv.gz": [2447, 2329, 3312, 2215, 4161, 3062, 5932],
    "nab_nyc_taxi.csv.gz": [16, 9, 72, 9, 276, 135, 928],
    "nab_aws.csv.gz": [520, 441, 916, 419, 948, 689, 3051],
}


@pytest.mark.parametrize("file", COUNTS)
@pytest.mark.long
def test_decide_and_compare_give_the_known_counts(cli, data, file):
    outputs = [cli("decide", data / file, "--procedure", rule)[1] for rule in RULES[:4]]
    assert [out.count('"discovery":true') for out in outputs] == COUNTS[file][:4]
    table = dict(line.split()[:2] for line in cli("compare", data / file)[1].splitlines()[2:])
    assert [int(table[rule]) for rule in RULES] == COUNTS[file]


@pytest.mark.parametrize("file", ["upworthy_arms.csv.gz", "asos_looks.csv.gz"])
def test_summaries_give_the_p_values_of_the_data(cli, data, tmp_path, file):
    text = gzip.decompress((data / file).read_bytes()).decode()
    (tmp_path / "summaries.csv").write_text(text.replace("p_value", "hidden", 1))
    decisions = map(json.loads, cli("decide", tmp_path / "summaries.csv")[1].splitlines())
    expected = [
        float(row["p_value"]) for row in csv.DictReader(text.splitlines()) if row["p_value"]
    ]
    assert [d["p_value"] for d in decisions] == pytest.approx(expected, rel=1e-7, abs=1e-300)
