"""`repair` under ACLs, which can make a live producer look like none."""

import json

from confluent_kafka.admin import AclBinding, AclBindingFilter
from kafka import KafkaAdminClient
from kafka.protocol.producer import ProduceRequest
from kafka.record.default_records import DefaultRecordBatchBuilder

from fdrstream.demo.broker import free_port
from tests.support.world import World, done

LOGIN = {
    "security_protocol": "SASL_PLAINTEXT",
    "sasl_mechanism": "PLAIN",
    "sasl_plain_username": "mender",
    "sasl_plain_password": "secret",
}


def guard(broker, address):
    module = "org.apache.kafka.common.security.plain.PlainLoginModule"
    broker.properties["listeners"] += f",SASL_PLAINTEXT://{address}"
    broker.properties |= {
        "listener.security.protocol.map": (
            "PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT,SASL_PLAINTEXT:SASL_PLAINTEXT"
        ),
        "sasl.enabled.mechanisms": "PLAIN",
        "listener.name.sasl_plaintext.plain.sasl.jaas.config": (
            f'{module} required user_mender="secret";'
        ),
        "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
        "super.users": "User:ANONYMOUS",
        "transaction.partition.verification.enable": "false",  # as before Kafka 3.6
    }


def write_outside_any_transaction(world, topic):
    """As a request does that arrives after its producer was forgotten."""
    batch = DefaultRecordBatchBuilder(2, 0, True, 10**6, 0, 0, 1000)
    batch.append(0, None, b"stray", b"stray", [])
    data = [(topic, [(0, bytes(batch.build()))])]
    request = ProduceRequest(
        transactional_id="gone", acks=-1, timeout_ms=30_000, topic_data=data, max_version=9
    )
    with KafkaAdminClient(bootstrap_servers=world.kafka["bootstrap_servers"]) as admin:
        answer = admin._manager.run(admin._manager.send, request, 1)
    assert answer.responses[0].partition_responses[0].error_code == 0


def rule(world, kind, name, operations, permission="ALLOW"):
    rules = [
        AclBinding(kind, name, "LITERAL", "User:mender", "*", o, permission) for o in operations
    ]
    done(world.admin.create_acls(rules))


def test_a_producer_that_could_be_hidden_is_left_alone(start_broker, tmp_path):
    address = f"127.0.0.1:{free_port()}"
    broker = start_broker(lambda broker: guard(broker, address))
    with World(broker.address, tmp_path) as world:

        def repair(*flags):
            return world.run("repair", *flags, bootstrap_servers=address, **LOGIN)

        def refuses():
            refused = repair("--apply")
            assert refused.returncode == 1
            assert "an ACL may hide its producer" in refused.stdout, refused.stderr
            assert "aborted" not in refused.stdout

        world.serve().ready()
        live, [event] = world.open_transaction(600_000), world.events(1)
        world.send_raw([{"key": event["stream"], "value": json.dumps(event)}], producer=live)
        write_outside_any_transaction(world, world.output)
        for topic in world.input, world.output, world.dead, world.state, world.repartition:
            rule(world, "TOPIC", topic, ["READ", "DESCRIBE_CONFIGS"])
        rule(world, "TOPIC", "__consumer_offsets", ["READ"])
        rule(world, "TOPIC", "__transaction_state", ["DESCRIBE"])
        rule(world, "GROUP", world.group, ["DESCRIBE"])
        rule(world, "BROKER", "kafka-cluster", ["ALTER"])
        refuses()

        rule(world, "TRANSACTIONAL_ID", "any one", ["DESCRIBE"], "DENY")
        rule(world, "TRANSACTIONAL_ID", "*", ["DESCRIBE"])
        refuses()

        done(
            world.admin.delete_acls(
                [AclBindingFilter("ANY", None, "ANY", None, None, "ANY", "DENY")]
            )
        )
        mended = repair("--apply")
        assert mended.returncode == 0, mended.stdout + mended.stderr
        assert "aborted, as no coordinator knows its producer" in mended.stdout
        assert "left alone" in mended.stdout
        live.commit_transaction(30)
        world.sent.append(event)
        world.judge()
    broker.kill()
