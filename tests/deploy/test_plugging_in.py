import json

import jsonschema
import pytest

from tests.support.world import ROOT
from tools import schemas

EXAMPLES = ROOT / "examples"


def test_the_schemas_are_current():
    stored = {file.name: json.loads(file.read_text()) for file in schemas.FOLDER.iterdir()}
    assert stored == schemas.documents(), "run `make schemas`"


def test_real_records_fit_the_schemas_that_asyncapi_names(world):
    def validator(channel, part):
        message = schemas.documents()["asyncapi.json"]["channels"][channel]["messages"]["record"]
        schema = json.loads((schemas.FOLDER / message[part]["$ref"]).read_text())
        jsonschema.Draft7Validator.check_schema(schema)
        return jsonschema.Draft7Validator(schema)

    good = [
        {"stream": "s", "id": 1, "e_value": 30, "metadata": {"a": [1]}},
        {"stream": "s", "e_value": 0},
    ]
    world.send([*good, bad := {"stream": "s", "p_value": 2}])
    world.serve("--procedure", "e_lond")
    from_file = map(json.loads, world.run("decide", EXAMPLES / "results.csv").stdout.splitlines())
    for decision in [*world.decisions(2), *from_file]:
        validator("decisions", "payload").validate(decision)
    validator("deadLetters", "headers").validate(world.dead_letters(1)[0][2])
    results = validator("results", "payload")
    assert [results.is_valid(event) for event in (*good, bad)] == [True, True, False]


@pytest.mark.parametrize(
    ("platform", "stream", "name"),
    [
        ("growthbook", "growthbook/met_purchase", "exp_free_shipping/var_banner"),
        ("statsig", "statsig/purchase::event_dau", "free_shipping/banner"),
    ],
)
def test_a_platforms_payload_is_mapped_alike_from_kafka_and_from_a_file(
    world, platform, stream, name
):
    config, payload = ("--config", EXAMPLES / f"{platform}.toml"), EXAMPLES / f"{platform}.json"
    world.run("publish", payload, *config)
    world.serve(*config)
    for decision in *world.decisions(1), json.loads(world.run("decide", payload, *config).stdout):
        assert (decision["stream"], decision["id"], decision["p_value"]) == (stream, name, 0.0014)
    assert world.read(world.input)[0].key() == stream.encode()


def test_a_mapping_names_the_columns_of_a_table(cli, tmp_path):
    (tmp_path / "c.toml").write_text('[mapping]\nid = "{exp}-{arm}"\np_value = "stats.sig"')
    (tmp_path / "t.csv").write_text("Exp;Arm;stats.sig;p\n007;b;0,25;0,9\n")
    decision = json.loads(cli("decide", tmp_path / "t.csv", "--config", tmp_path / "c.toml")[1])
    assert (decision["id"], decision["p_value"]) == ("007-b", 0.25)
