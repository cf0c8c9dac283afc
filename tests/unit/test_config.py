import pytest

from fdrstream.config.loading import load_settings
from fdrstream.errors import UsageError


@pytest.fixture
def load(tmp_path):
    def from_text(text="", environment=None, flags=None, encoding="utf-8"):
        (tmp_path / "config.toml").write_text(text, encoding)
        return load_settings(str(tmp_path / "config.toml"), environment or {}, flags or {})

    return from_text


def test_flags_beat_the_environment_which_beats_the_file(load):
    text = '[kafka]\ngroup = "file"\ninput_topic = "file-in"\noutput_topic = "file-out"'
    environment = {"FDRSTREAM_KAFKA__GROUP": "env", "FDRSTREAM_KAFKA__INPUT_TOPIC": "env-in"}
    kafka = load(text, environment, {"kafka.group": "flag"}).kafka
    assert (kafka.group, kafka.input_topic, kafka.output_topic) == ("flag", "env-in", "file-out")


def test_the_first_matching_rule_wins_and_inherits_what_it_leaves_out(load):
    policies = load("""
        policy = { procedure = "saffron", alpha = 0.1, lambda = 0.3 }
        streams = [
            { match = "alerts/*", procedure = "lond_dep" },
            { match = "a*", alpha = 0.01 },
        ]
    """).policies
    chosen = [policies.for_stream(name).as_dict() for name in ("alerts/a/b", "apples", "Apples")]
    assert [(p["procedure"], p["alpha"], p.get("lambda")) for p in chosen] == [
        ("lond_dep", 0.1, None),
        ("saffron", 0.01, 0.3),
        ("saffron", 0.1, 0.3),
    ]


def test_a_glob_matches_however_an_accent_is_encoded(load):
    policies = load('streams = [{ match = "cafe\u0301*", alpha = 0.01 }]').policies
    assert policies.for_stream("caf\xe9s").alpha == 0.01


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_files_from_windows_editors_are_read(load, encoding):
    assert load("[policy]\r\nalpha = 0.1\r\n", encoding=encoding).policies.default.alpha == 0.1


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[kafak]", "unknown key 'kafak'; the nearest is 'kafka'"),
        ('[kafka]\ngruop = "g"', "kafka: unknown key 'gruop'; the nearest is 'group'"),
        ("[policy]\nalpah = 0.1", "policy: unknown key 'alpah'; the nearest is 'alpha'"),
        ("[policy]\nalpha = 5", "policy: alpha: should be less than 1 (got 5)"),
        ('[policy]\nprocedure = "saffron"\nalpha = "x"', "policy: alpha: should be a valid number"),
        ('[policy]\nprocedure = "LORD++"', "unknown procedure 'LORD++'"),
        ('[policy]\nsequence = { kind = "power", horizn = 5 }', "the nearest is 'horizon'"),
        ('[[streams]]\nprocedure = "lond"', "streams.0: needs a glob"),
        ('[[streams]]\nmatch = "*"\nprocedure = "addis"\ntau = 0.1', "addis needs lambda < tau"),
        ('[mapping]\npvalue = "p"', "mapping: unknown key 'pvalue'; the nearest is 'p_value'"),
        ('[mapping]\nid = "{a"', "unmatched brace"),
        ('[kafka]\noutput_topic = "fdrstream.results"', "need different names"),
        ('[kafka]\nbootstrap_servers = "host:port"', "host:port alone"),
        ('[kafka]\nsecurity_protocol = "SASL_SSL"', "needs sasl_mechanism"),
        ('[kafka]\nssl_cafile = "nowhere.pem"', "ssl_cafile"),
        ("[http]\nport = true", "http.port: must be a number"),
        ("[policy\n", "not valid TOML"),
    ],
)
def test_a_wrong_setting_is_named(load, text, message):
    with pytest.raises(UsageError) as raised:
        load(text)
    assert message in str(raised.value)


@pytest.mark.parametrize(
    "line", ["sasl_plain_password = 31337", 'bootstrap_servers = "me:31337@host"']
)
def test_a_misplaced_secret_is_not_echoed(load, line):
    with pytest.raises(UsageError) as raised:
        load(f"[kafka]\n{line}")
    assert "31337" not in str(raised.value)


def test_a_misspelt_variable_is_an_error_but_those_of_kubernetes_are_not(load):
    with pytest.raises(UsageError, match="the nearest is FDRSTREAM_KAFKA__GROUP"):
        load(environment={"FDRSTREAM_KAFKA_GROUP": "g"})
    injected = {"FDRSTREAM_PORT": "tcp://127.0.0.1:1", "FDRSTREAM_SERVICE_HOST": "127.0.0.1"}
    assert load(environment=injected).http.port == 9464
