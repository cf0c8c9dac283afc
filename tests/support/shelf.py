"""Schemas in memory, for testing what is done with them. tests/slow has the real registry."""

import json

from fdrstream.events.registry.catalog import Catalog
from fdrstream.events.registry.codecs import Codecs
from fdrstream.events.registry.errors import RegistryUnavailable, UnknownSchema
from fdrstream.events.registry.readers import Schema
from tests.support.schemas import prefix

MAX_BYTES = 500_000


class Shelf:
    unavailable = RegistryUnavailable

    def __init__(self, max_unknown_in_a_row=0, numbers=("p_value", "control_successes")):
        self.schemas = {}
        catalog = Catalog(self, ["avro", "protobuf"], set(numbers))
        self.codecs = Codecs(catalog, 60, max_unknown_in_a_row)

    def probe(self):
        pass

    def fetch(self, schema):
        if schema.value not in self.schemas:
            raise UnknownSchema
        return self.schemas[schema.value]

    def add(self, format, text, references=()):
        """Returns the prefix of its records."""
        self.schemas[number := len(self.schemas) + 1] = Schema(format, text, references)
        return prefix(number)

    def avro(self, schema, *references):
        return self.add("avro", json.dumps(schema), [("", json.dumps(one)) for one in references])

    def read(self, value, headers=None):
        """The JSON value, or the refusal."""
        [text], refused = self.codecs.values([value], [headers], MAX_BYTES)
        return refused.get(0) or json.loads(text)

    def check_any_bytes(self, values):
        """Each gives JSON or a refusal, and the same alone as among others."""
        texts, refused = self.codecs.values(values, None, MAX_BYTES)
        for row, value in enumerate(values):
            [text], alone = self.codecs.values([value], None, MAX_BYTES)
            assert (text, alone.get(0)) == (texts[row], refused.get(row))
            if row not in refused:
                json.loads(text)
        return len(refused)


def damaged(data, random):
    at = random.randrange(len(data))
    other = random.choice([b"", b"\0", b"\1", b"\xff" * 9, random.randbytes(random.randint(1, 4))])
    return data[:at] + other + random.choice([b"", data[at:], data[at + 1 :], data[at + 1 :]])
