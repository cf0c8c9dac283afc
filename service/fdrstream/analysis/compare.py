"""`compare`: what each rule would have found in a file."""

from collections.abc import Iterator
from functools import lru_cache, partial
from pathlib import Path

from tqdm import tqdm

from fdrstream.analysis import plots
from fdrstream.analysis.evidence import Gathered
from fdrstream.analysis.rules import (
    BASELINES,
    FLAT,
    GAIN_FROM_FLAT,
    PEEKING,
    guarantee,
    with_flat_sequence,
)
from fdrstream.config.settings import Settings
from fdrstream.errors import Failure, UsageError
from fdrstream.files.reading import InputFile
from fdrstream.procedures import Policy
from fdrstream.procedures.looks_base import LooksPolicy
from fdrstream.terminal import counted, table, tell


def _discoveries(gathered: Gathered, policies: list[Policy]) -> Iterator[tuple[str, int | None]]:
    """None for a rule that can test no row."""
    for policy in tqdm(policies, disable=None, leave=False, delay=0.5):
        evidence = gathered.taken_by(policy)
        found = [evidence.discoveries(policy, stream) for stream in evidence.tests]
        yield policy.procedure, sum(found) if found else None
        if found and policy.procedure in GAIN_FROM_FLAT:
            flat = lru_cache(partial(with_flat_sequence, policy))
            found = [evidence.discoveries(flat(n), stream) for stream, n in evidence.tests.items()]
            yield policy.procedure + FLAT, sum(found)
    p_values, alpha = gathered.p_values, policies[0].alpha
    for rule in BASELINES:
        yield rule, p_values.baseline(rule, alpha) if p_values.tests else None
    if gathered.looks.are_repeated:
        yield PEEKING, gathered.looks.by_peeking(alpha)


def _notes(gathered: Gathered) -> Iterator[str]:
    looks, batches = gathered.looks, gathered.batches
    hypotheses = counted(sum(looks.tests.values()), "hypothesis", "hypotheses")
    if looks.are_repeated:
        yield (
            f"looks_* and {PEEKING} take {sum(map(len, looks.values.values())):,} events of "
            f"{hypotheses} ({looks.account.not_tested()}); the others take each one's first look."
        )
    elif looks.tests:
        yield f"looks_* find one look at each of {hypotheses}; without a plan, that wastes power."
    else:
        yield "looks_* need progress, n or both arms' sizes."
    count = sum(map(len, batches.starts.values()))
    if count < sum(batches.tests.values()):
        yield f"batch_* take {counted(count, 'batch', 'batches')}."
    else:
        yield "batch_* take each row alone; a column `batch` groups rows."
    if gathered.p_values.tests or looks.tests:
        most = max([*gathered.p_values.tests.values(), *looks.tests.values()])
        yield (
            f"{FLAT} shares alpha equally among each stream's tests. To use it, state the most "
            f"tests that a stream will have: --horizon {most} here."
        )
    yield "A policy chosen by what it finds here has no guarantee here."


def compare(file: InputFile, settings: Settings, plot: Path | None, policies: list[Policy]) -> None:
    if plot and plot.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise UsageError("--plot takes a file name that ends in .png, .svg or .pdf")
    if plot and not plots.available():
        raise UsageError("--plot needs matplotlib")
    of_looks = [policy for policy in policies if isinstance(policy, LooksPolicy)]
    configured = [p for p in of_looks if p.procedure == settings.policies.default.procedure]
    gathered = Gathered(file, settings, (configured or of_looks)[0].interim)
    kinds = gathered.p_values, gathered.e_values, gathered.looks
    main = max(kinds, key=lambda evidence: sum(evidence.tests.values()))
    if not main.tests:
        raise Failure(f"{file.name} has no row that can be tested: {main.account.not_tested()}")
    found = dict(_discoveries(gathered, policies))
    tests = counted(sum(main.tests.values()), "test")
    title = f"{tests} in {counted(len(main.tests), 'stream')}, alpha {policies[0].alpha:g}"
    rows = [[rule, "-" if n is None else str(n), guarantee(rule)] for rule, n in found.items()]
    print(f"{title}\n\n{table(['procedure', 'discoveries', 'guarantee'], rows, left=(0, 2))}")
    tell(main.account.not_tested(), *_notes(gathered))
    if plot:
        plots.discoveries_by_rule({r: n for r, n in found.items() if n is not None}, title, plot)
