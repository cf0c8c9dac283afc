"""Dead letters summed up, or one by one."""

import base64
from collections import Counter, defaultdict
from collections.abc import Iterable
from contextlib import ExitStack, closing
from typing import Literal

import msgspec

from fdrstream.commands.dead_letters.reading import Choice, Mailbox, Posted
from fdrstream.config.kafka import KafkaSettings
from fdrstream.kafka_io.admin import Admin
from fdrstream.terminal import counted, printable, table, tell

_DETAILS_SHOWN, _DETAILS_COUNTED = 5, 10_000  # for each reason


def show(kafka: KafkaSettings, choice: Choice, form: Literal["summary", "list", "json"]) -> None:
    with ExitStack() as clients:
        mailbox = Mailbox(kafka, clients.enter_context(closing(Admin(kafka))), clients)
        letters, count = mailbox.waiting(choice), 0
        if form == "summary":
            count = _sum_up(letters)
        else:
            for posted in letters:
                print(_as_json(posted) if form == "json" else _as_line(posted))
                count += 1
    tell(
        f"{counted(count, 'dead letter')} waiting in {kafka.dead_letter_topic}"
        + (f"; {mailbox.retried:,} more published again" if mailbox.retried else "")
        + (f"; {counted(mailbox.foreign, 'other record')} left out" if mailbox.foreign else "")
    )


def _sum_up(letters: Iterable[Posted]) -> int:
    totals: Counter[str] = Counter()
    details: dict[str, Counter[str]] = defaultdict(Counter)
    for _, _, letter, _ in letters:
        totals[letter.reason] += 1
        detail = letter.detail.removeprefix(f"item {letter.source.item}: ")
        if detail in (its := details[letter.reason]) or len(its) < _DETAILS_COUNTED:
            its[detail] += 1
    rows = []
    for reason, total in totals.most_common():
        commonest = details[reason].most_common(_DETAILS_SHOWN)
        if rest := total - sum(count for _, count in commonest):
            commonest.append(("(other details)", rest))
        for number, (detail, count) in enumerate(commonest):
            rows.append([*(("", "") if number else (reason, f"{total:,}")), f"{count:,}", detail])
    if rows:
        print(table(["reason", "letters", "of which", "detail"], rows, left=(0, 3)))
    return totals.total()


def _as_line(posted: Posted) -> str:
    partition, offset, letter, _ = posted
    return printable(f"{partition}:{offset}  {letter.source}  {letter.reason}: {letter.detail}")


def _as_json(posted: Posted) -> str:
    partition, offset, letter, _ = posted
    key, value, _ = letter.record or (None, None, [])
    fields: dict[str, object] = {
        "partition": partition,
        "offset": offset,
        "reason": letter.reason,
        "detail": letter.detail,
        "source": letter.source,
        "cut": letter.cut,
    }
    for name, data in ("key", key), ("value", value):
        try:
            fields[name] = data if data is None else data.decode()
        except UnicodeDecodeError:
            fields[f"{name}_base64"] = base64.b64encode(data or b"").decode()
    return msgspec.json.encode(fields).decode()
