"""Looking, planning and ending. Each marker stands alone, so a run can be cut short anywhere."""

import time
from contextlib import closing

from fdrstream.commands.audit import Audit
from fdrstream.commands.repair.evidence import Evidence
from fdrstream.commands.repair.verdicts import Action, Verdict, is_ours, judge
from fdrstream.config.kafka import KafkaSettings
from fdrstream.config.settings import Settings
from fdrstream.errors import Failure
from fdrstream.kafka_io.batches import Partition
from fdrstream.kafka_io.open_transactions import (
    OFFSETS_TOPIC,
    OpenTransaction,
    Producer,
    TransactionAdmin,
)
from fdrstream.terminal import counted, printable

Sightings = dict[OpenTransaction, Producer | None]
Plan = dict[OpenTransaction, Verdict]
_BETWEEN_LOOKS_SECONDS = 2
_ENDING = Action.COMMIT, Action.ABORT


def _look(admin: TransactionAdmin, partitions: list[Partition]) -> Sightings:
    """Those that were open, unchanged, both before and after their coordinators were asked."""
    before = admin.open_transactions(partitions)
    producers = admin.producers({it.producer for it in before})
    return {it: producers.get(it.producer) for it in before & admin.open_transactions(partitions)}


def _find(admin: TransactionAdmin) -> Sightings:
    kafka = admin.settings
    topics = admin.topics(kafka.topics)
    if kafka.state_topic not in topics and kafka.repartition_topic not in topics:
        raise Failure(f"there is no state topic {kafka.state_topic}; check --group")
    partitions = [at for topic in topics.values() for at in topic.partitions()]
    partitions += filter(None, [admin.offsets_partition()])
    if not (first := _look(admin, partitions)):
        return {}
    time.sleep(_BETWEEN_LOOKS_SECONDS)
    second = _look(admin, partitions)
    # One that still takes records has another last sequence, and is dropped here as alive.
    return {it: first[it] or second[it] for it in sorted(first.keys() & second.keys())}


def _bystanders(
    admin: TransactionAdmin, found: Sightings, ours: set[OpenTransaction]
) -> set[OpenTransaction]:
    """Other groups share our partition of Kafka's offsets, and may have transactions there.

    Another's is taken to hold our offsets only if they are pending, and none of ours explains that.
    """
    in_offsets = {it for it in found if it.partition[0] == OFFSETS_TOPIC}
    if not in_offsets or in_offsets & ours:
        return in_offsets - ours
    repartition = admin.topics([admin.settings.repartition_topic]).values()
    homes = [at for topic in repartition for at in topic.partitions()]
    return set() if admin.offsets_are_pending(homes) else in_offsets


def _plan(admin: TransactionAdmin, found: Sightings) -> Plan:
    group = admin.settings.group
    running = admin.members(group) > 0
    sees_all = None not in found.values() or admin.sees_every_producer()
    ours = {it for it, producer in found.items() if producer and is_ours(producer, group)}
    skipped = _bystanders(admin, found, ours)
    plan = {
        it: judge(it, producer, group, group_is_running=running, sees_every_producer=sees_all)
        for it, producer in found.items()
        if it not in skipped
    }
    aborting = [it for it, verdict in plan.items() if verdict.action is Action.ABORT]
    doubtful, evidence = [it for it in aborting if it in ours or not found[it]], Evidence(admin)
    committed = {it.producer for it in doubtful if evidence.was_committed(it)}
    shown = Verdict(Action.COMMIT, "the rest of it was committed")
    return plan | {it: shown for it in doubtful if it.producer in committed}


def _say(kafka: KafkaSettings, transaction: OpenTransaction, verdict: Verdict, did: bool) -> None:
    (topic, number), action = transaction.partition, verdict.action
    deed = {
        Action.COMMIT: "committed" if did else "would commit",
        Action.ABORT: "aborted" if did else "would abort",
        Action.LEAVE: "left alone",
        Action.WAIT: "cannot end it yet",
    }[action]
    where = f"{topic} partition {number}, open since offset {transaction.start}"
    line = f"{where}: {deed}, as {verdict.why}"
    if action is Action.ABORT and topic == kafka.input_topic:
        line += ". Its results are not tested: if they were meant to be, send them again"
    print(printable(line), flush=True)


def _end(admin: TransactionAdmin, plan: Plan, found: Sightings) -> None:
    kafka = admin.settings
    # What can show the outcome to a later run goes last.
    order = [kafka.repartition_topic, kafka.output_topic, kafka.state_topic]
    for it in sorted(plan, key=lambda it: [it.partition[0] == name for name in reversed(order)]):
        if plan[it].action in _ENDING:
            now = _look(admin, [it.partition])
            if it not in now or not _same_standing(it, found[it], now[it]):
                raise Failure(f"{it.partition[0]} has changed meanwhile: run this again")
            admin.end(it, commit=plan[it].action is Action.COMMIT)
        _say(kafka, it, plan[it], did=True)


def _same_standing(it: OpenTransaction, then: Producer | None, now: Producer | None) -> bool:
    """A producer that has moved to a later epoch may go on: the marker cannot touch that."""
    return then == now or bool(then and now and then.epoch > it.epoch)


def repair(settings: Settings, apply: bool) -> None:
    kafka = settings.kafka
    with closing(TransactionAdmin(kafka)) as admin:
        found = _find(admin)
        plan = _plan(admin, found)
        if apply:
            _end(admin, plan, found)
        else:
            for transaction, verdict in plan.items():
                _say(kafka, transaction, verdict, did=False)
    actions = [verdict.action for verdict in plan.values()]
    ending, waiting = sum(map(actions.count, _ENDING)), actions.count(Action.WAIT)
    if not ending + waiting:
        print("no transaction hangs")
    if not apply:
        if ending:
            print("nothing was changed: run it again with --apply")
        return
    if waiting:
        raise Failure(f"{counted(waiting, 'transaction')} could not be ended; nothing was audited")
    audit = Audit(settings)
    audit.run()
    if audit.faults:
        raise Failure("the audit failed")
