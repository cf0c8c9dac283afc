"""With an epoch per commit, a busy writer runs out of epochs within the hour."""

import pytest

from fdrstream.kafka_io import internals
from fdrstream.kafka_io.fencing import LAST_EPOCH
from tests.support.late_copies import relayed_broker, relayed_world, script
from tests.support.relay import Api


@pytest.mark.timeout(900)
def test_a_writer_goes_on_past_its_last_epoch(start_broker, tmp_path):
    with (
        relayed_broker(start_broker) as (broker, relay),
        relayed_world(broker, relay, tmp_path) as world,
        script(world) as run,
    ):
        start = relay.copy(Api.INIT_PRODUCER_ID)
        with run.writer(""):
            pass
        start.deliver(times=LAST_EPOCH - 5)  # each raises the epoch
        with run.writer("") as writer:
            epochs = []
            for _ in range(8):
                epochs.append(internals.producer_epoch(writer._client))
                late = relay.hold(Api.END_TXN)
                run.whole(writer)
                run.first_half(writer)
                late.deliver()
                run.second_half(writer)
        assert epochs[0] > LAST_EPOCH - 10
        assert epochs[-1] < 20
        run.check()
