"""Every record that release 96a3cd7 tested under a mapping means the same today."""

import json
import random

from fdrstream.events.decoding import Decoder
from fdrstream.events.mapping import FieldMapping
from fdrstream.events.records import Event

FIELDS = ["stream", "id", "p_value", "e_value", "timestamp", "metadata"]
OLD = f"""
import json, sys
from fdrstream.events.decoding import Decoder
from fdrstream.events.mapping import FieldMapping
for line in sys.stdin:
    sources, values = json.loads(line)
    decoder = Decoder(FieldMapping(sources), 500_000)
    events = decoder.parse([b"key"] * len(values), [value.encode() for value in values])
    fields = [hasattr(e, "id") and [getattr(e, f) for f in {FIELDS}] for e in events]
    print(json.dumps([its and repr(its) for its in fields]))
"""
STEPS = ["a", "b", "0", "1", "id", "metadata", "p_value", "tests", "n", "$id", "p*", "a|b", ""]
ODD = ["null", "true", '""', "[]", "{}", "7", "-0", "1.10", "1e999", "NaN", '"0.5"', "9" * 30]
ODD += ['"\\ud83d\\ude00"', '"{é}"', "[0.5]", '{"a": 1}', "[" * 31 + "]" * 31, "9" * 4400]


def mapping(draw):
    def path():
        return ".".join(draw.choices(STEPS, k=draw.randint(1, 3))) or "a"

    fields = draw.sample([*FIELDS, "z_statistic", "alternative"], draw.randint(0, 4))
    paths = {field: [path() for _ in range(1 + (field in FIELDS[:2]))] for field in fields}
    sources = {f: its[0] if len(its) == 1 else "{%s}/{%s}" % tuple(its) for f, its in paths.items()}  # noqa: UP031
    return sources, {field: [field] for field in [*FIELDS, "n", "tests"]} | paths


def payload(draw, paths):
    """Mostly what the paths look for: nested, in lists or flattened, and now and then odd."""
    root = {}
    for field, its in paths.items():
        usual = {"stream": '"s"', "id": "12", "alternative": '"less"', "tests": '[{"id": 1}]'}
        for path in its * draw.randint(1, 2):
            node, (*steps, last) = root, [path] if draw.random() < 0.15 else path.split(".")
            for step in steps:
                if not isinstance(node.get(step), dict):
                    node[step] = {}
                node = node[step]
            odd = draw.random() < 0.08
            node.setdefault(last, draw.choice(ODD) if odd else usual.get(field, str(draw.random())))

    def text(node, is_root=False):
        if isinstance(node, str):
            return node
        if not is_root and node.keys() <= {"0", "1"} and draw.random() < 0.8:
            return f"[{', '.join(text(node.get(at, 'null')) for at in '01'[: draw.randint(1, 3)])}]"
        return "{" + ", ".join(f'"{key}": {text(child)}' for key, child in node.items()) + "}"

    return text(root, is_root=True)


def test_records_mean_what_they_meant(old_release):
    draw = random.Random(0)
    mappings = [mapping(draw) for _ in range(250)]
    cases = [(sources, [payload(draw, paths) for _ in range(12)]) for sources, paths in mappings]
    old = old_release.python("-c", OLD, stdin="\n".join(map(json.dumps, cases)))
    assert old.returncode == 0, old.stderr
    tested = refused = 0
    for (sources, values), line in zip(cases, old.stdout.splitlines(), strict=True):
        decoder = Decoder(FieldMapping(sources), 500_000)
        decoded = decoder.decode([b"key"] * len(values), [value.encode() for value in values])
        now = {row: e for e, row, item in decoded.tests() if item is None}
        for row, before in enumerate(json.loads(line)):
            if row not in now:  # it has `tests`, and had no evidence
                assert not before or ", None, None, " in before, (sources, values[row])
            else:
                e = now[row]
                today = type(e) is Event and repr([getattr(e, field) for field in FIELDS])
                assert today == before, (sources, values[row])
                tested, refused = tested + bool(before), refused + (not before)
    assert tested > 1000
    assert refused > 300
