"""`compare`: what each rule would have found in a file."""

from array import array
from collections import defaultdict
from pathlib import Path

import numpy as np
from tqdm import tqdm

from fdrstream.analysis import plots
from fdrstream.analysis.rules import BASELINES, baseline, guarantee, stepwise
from fdrstream.commands.reporting import RowAccount
from fdrstream.config.policies import Policies
from fdrstream.config.settings import Settings
from fdrstream.engine.engine import Engine
from fdrstream.errors import Failure, UsageError
from fdrstream.events.records import Event
from fdrstream.files.reading import InputFile, read_events
from fdrstream.procedures import REGISTRY, parse_policy, procedure_names
from fdrstream.terminal import counted, table, tell


class _Evidence:
    """One kind of evidence by stream: just those rows that the engine would test."""

    def __init__(self, kind: str, settings: Settings) -> None:
        self.kind = kind
        name = "e_lond" if kind == "e_value" else "lond"
        self.engine = Engine(Policies(parse_policy({"procedure": name})), settings.limits)
        self.streams: dict[str, array[float]] = defaultdict(lambda: array("d"))
        self.account = RowAccount()


def _gather(file: InputFile, settings: Settings) -> dict[str, _Evidence]:
    p_values, e_values = _Evidence("p_value", settings), _Evidence("e_value", settings)
    for rows, events in read_events(file, settings):
        has_e = any(isinstance(event, Event) and event.e_value is not None for event in events)
        for evidence in (p_values, e_values) if has_e else (p_values,):
            outcome = evidence.engine.decide(events, file.sources(rows), now=0)
            evidence.engine.checkpoint()
            evidence.account.add(outcome)
            for decision in outcome.decisions:
                evidence.streams[decision.stream].append(getattr(decision, evidence.kind))
    return {evidence.kind: evidence for evidence in (p_values, e_values)}


def compare(file: InputFile, settings: Settings, plot: Path | None) -> None:
    if plot and plot.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise UsageError("--plot takes a file name that ends in .png, .svg or .pdf")
    if plot and not plots.available():
        raise UsageError("--plot needs matplotlib")
    evidence = _gather(file, settings)
    main = max(evidence.values(), key=lambda kind: kind.account.tests)
    if not main.streams:
        raise Failure(f"{file.name} has no row that can be tested: {main.account.not_tested()}")
    alpha = settings.policies.default.alpha
    found: dict[str, int] = {}
    rules = [*procedure_names(), *BASELINES]
    for rule in tqdm(rules, disable=None, leave=False, delay=0.5):
        online = None if rule in BASELINES else settings.policies.variant(rule)
        for values in evidence[REGISTRY[rule].evidence if online else "p_value"].streams.values():
            stream = np.array([values])
            flags = stepwise(online, stream) if online else baseline(rule, stream, alpha)
            found[rule] = found.get(rule, 0) + int(flags.sum())
    sizes = f"{counted(main.account.tests, 'test')} in {counted(len(main.streams), 'stream')}"
    title = f"{sizes}, alpha {alpha:g}"
    rows = [[rule, str(found.get(rule, "-")), guarantee(rule)] for rule in rules]
    print(f"{title}\n\n{table(['procedure', 'discoveries', 'guarantee'], rows, left=(0, 2))}")
    tell(main.account.not_tested(), "A policy chosen by what it finds here has no guarantee here.")
    if plot:
        plots.discoveries_by_rule(found, title, plot)
