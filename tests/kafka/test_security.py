"""Real TLS and SASL listeners, and the ACLs that docs/security.md lists."""

import json
import re

import pytest
import trustme
from confluent_kafka import TopicPartition
from confluent_kafka import admin as acl
from cryptography.hazmat.primitives import serialization

from fdrstream.demo.broker import free_port
from tests.support.logins import pem_key
from tests.support.world import ROOT, World, done, wait_until

SECRET = "s3cret-, =phrase"
PROTOCOLS = {"TLS": "SSL", "MUTUAL": "SSL", "LOGIN": "SASL_PLAINTEXT", "BOTH": "SASL_SSL"}
PLAIN = {"sasl_mechanism": "PLAIN", "sasl_plain_username": "service", "sasl_plain_password": SECRET}
COMMANDS = (
    "publish, decisions, streams, audit, dead-letters, dead-letters --retry, repair, "
    "state export, state retire, state allow, state import, state rebuild"
)
USERS = {command: f"user{number}" for number, command in enumerate(COMMANDS.split(", "))}


@pytest.fixture(scope="module")
def secured(start_broker, tmp_path_factory):
    files, authority = tmp_path_factory.mktemp("keys"), trustme.CA()
    server, client = authority.issue_cert("127.0.0.1"), authority.issue_cert("service.example")
    authority.cert_pem.write_to_path(files / "ca")
    trustme.CA().cert_pem.write_to_path(files / "other-ca")
    client.cert_chain_pems[0].write_to_path(files / "cert")
    (files / "key").write_bytes(
        pem_key(client, serialization.BestAvailableEncryption(SECRET.encode()))
    )
    (files / "server").write_bytes(pem_key(server) + server.cert_chain_pems[0].bytes())
    (files / "secret").write_text(SECRET + "\n")
    addresses = {name: f"127.0.0.1:{free_port()}" for name in PROTOCOLS}

    def configure(broker):
        properties, module = broker.properties, "org.apache.kafka.common.security"
        properties["listeners"] += "".join(f",{name}://{at}" for name, at in addresses.items())
        protocols = PROTOCOLS | {"PLAINTEXT": "PLAINTEXT", "CONTROLLER": "PLAINTEXT"}
        properties |= {
            "listener.security.protocol.map": ",".join(map(":".join, protocols.items())),
            "ssl.keystore.type": "PEM",
            "ssl.keystore.location": files / "server",
            "ssl.truststore.type": "PEM",
            "ssl.truststore.location": files / "ca",
            "listener.name.mutual.ssl.client.auth": "required",
            "ssl.principal.mapping.rules": "RULE:^.*$/service/",
            "sasl.enabled.mechanisms": "PLAIN,SCRAM-SHA-256,SCRAM-SHA-512",
            "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
            "super.users": "User:ANONYMOUS",
        }
        for listener in "listener.name.login", "listener.name.both":
            users = " ".join(f'user_{user}="{SECRET}"' for user in ["service", *USERS.values()])
            plain = f"{module}.plain.PlainLoginModule required {users};"
            properties[f"{listener}.plain.sasl.jaas.config"] = plain
            for bits in 256, 512:
                scram = f"{module}.scram.ScramLoginModule required;"
                properties[f"{listener}.scram-sha-{bits}.sasl.jaas.config"] = scram

    broker = start_broker(configure)
    admin = acl.AdminClient({"bootstrap.servers": broker.address})
    for mechanism in acl.ScramMechanism.SCRAM_SHA_256, acl.ScramMechanism.SCRAM_SHA_512:
        info = acl.ScramCredentialInfo(mechanism, 4096)
        done(
            admin.alter_user_scram_credentials(
                [acl.UserScramCredentialUpsertion("service", info, SECRET.encode())]
            )
        )

    def settings(listener, **more):
        trust = {"ssl_cafile": "ca"} if "SSL" in PROTOCOLS[listener] else {}
        given = {k: files / v if k.endswith("file") else v for k, v in (trust | more).items()}
        return {
            "bootstrap_servers": addresses[listener],
            "security_protocol": PROTOCOLS[listener],
            **given,
        }

    yield broker, settings
    broker.kill()


@pytest.fixture
def world(secured, tmp_path):
    with World(secured[0].address, tmp_path) as made:
        yield made


def documented_rights(command):
    """Each is a kind of resource, its name and the operations."""
    page = (ROOT / "docs/security.md").read_text()
    if command == "serve":
        return re.findall(r"^\| (Topic|Group|TransactionalId) \| (.+?) \| (.+?) \|$", page, re.M)
    [row] = re.findall(rf"^\| [^|]*`{command}`[^|]* \| (.+) \|$", page.split("## ACLs")[1], re.M)
    rights = documented_rights("serve") if "`serve`" in row else []
    kinds = {"": "Topic", "group ": "Group", "transactional id ": "TransactionalId"}
    kinds["cluster "] = "Broker"  # librdkafka's name for it
    found = re.findall(r"(\w[\w, ]*) on (group |transactional id |cluster |)([^;]+)", row)
    return rights + [(kinds[kind], name, operations) for operations, kind, name in found]


def grant_documented_acls(world, command="serve", user="service"):
    names = {"input": world.input, "output": world.output, "dead letters": world.dead}
    bindings = [
        acl.AclBinding(
            kind.replace("Id", "_id").upper(),
            names.get(name) or name.split("`")[1].replace("<group>", world.group),
            "PREFIXED" if "prefix" in name else "LITERAL",
            *(f"User:{user}", "*", operation.replace("Configs", "_configs").upper(), "ALLOW"),
        )
        for kind, name, operations in documented_rights(command)
        for operation in operations.split(", ")
    ]
    done(world.admin.create_acls(bindings))


SCRAM = {"sasl_plain_username": "service", "sasl_plain_password_file": "secret"}
CERTIFICATE = {"ssl_certfile": "cert", "ssl_keyfile": "key", "ssl_password_file": "secret"}


@pytest.mark.parametrize(
    ("listener", "login"),
    [
        ("TLS", {"ssl_ciphers": "ECDHE+AESGCM"}),
        ("MUTUAL", CERTIFICATE),
        ("LOGIN", PLAIN),
        ("LOGIN", SCRAM | {"sasl_mechanism": "SCRAM-SHA-256"}),
        ("BOTH", SCRAM | {"sasl_mechanism": "SCRAM-SHA-512"}),
    ],
)
def test_the_service_works_with_the_documented_acls_and_shows_no_secret(
    secured, world, listener, login
):
    grant_documented_acls(world)
    settings = secured[1](listener, **login)
    service = world.serve("--log-level=debug", **settings).ready()
    world.send(world.events(5000), world.producer(partitioner="consistent"))
    world.judge()
    reader, homes = world.consumer(), [TopicPartition(world.repartition, n) for n in range(4)]
    wait_until(lambda: any(reader.get_watermark_offsets(at, 30)[0] for at in homes))  # trimmed
    reader.close()
    assert world.run("audit", **settings).returncode == 0
    shown = [service.get(path)[1] for path in ("/", "/metrics", "/streams")]
    assert not any(SECRET in text for text in [*shown, service.log])


def test_each_command_works_with_its_documented_acls(secured, world, tmp_path):
    def run(command, *arguments):
        login = secured[1]("LOGIN", **PLAIN | {"sasl_plain_username": USERS[command]})
        ran = world.run(*command.split(), *arguments, **login)
        assert ran.returncode == 0, (command, ran.stderr)
        return ran.stdout + ran.stderr

    for command, user in USERS.items():
        grant_documented_acls(world, command, user)
    service = world.serve(limits__max_record_bytes=1024).ready()
    big = {"stream": "checkout", "id": "big", "p_value": 0.5, "metadata": "x" * 2000}
    world.send_raw([{"value": json.dumps(big)}])
    (tmp_path / "one.csv").write_text("stream,id,p_value\ncheckout,small,0.5\n")
    run("publish", tmp_path / "one.csv")
    world.decisions(1), world.dead_letters(1)
    assert "too_large" in run("dead-letters")
    service.stop()
    service = world.serve().ready()
    run("dead-letters --retry")
    world.decisions(2)
    assert "big" in run("decisions")
    assert "checkout" in run("streams")
    run("audit")
    run("state retire", "checkout")
    run("state allow", "checkout")
    service.stop()
    run("state export", tmp_path / "copy")
    run("state rebuild", "--replace")
    run("repair")
    world.delete(world.state)
    run("state import", tmp_path / "copy")


@pytest.mark.parametrize(
    ("listener", "login", "status", "message"),
    [
        ("LOGIN", PLAIN | {"sasl_plain_password": SECRET * 2}, 1, "the login"),
        ("LOGIN", PLAIN, 1, "check this user's ACLs"),
        ("TLS", {"ssl_cafile": "other-ca"}, 1, "certificate verify failed"),
        ("TLS", {"ssl_crlfile": "ca"}, 1, "unable to get certificate CRL"),
        ("TLS", {"ssl_ciphers": "NOTHING"}, 2, "cannot use ssl_ciphers"),
        ("MUTUAL", {}, 1, "cannot reach Kafka"),
        ("MUTUAL", CERTIFICATE | {"ssl_password_file": "ca"}, 2, "ssl_password"),
    ],
)
def test_wrong_credentials_give_their_cause(secured, world, listener, login, status, message):
    failed = world.run(
        "serve", "--http-port=0", connect_timeout_ms=3000, **secured[1](listener, **login)
    )
    assert failed.returncode == status
    assert message in failed.stderr.splitlines()[-1]
    assert SECRET not in failed.stderr
