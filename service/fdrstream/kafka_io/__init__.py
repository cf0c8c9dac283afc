"""The seam to Kafka. It takes and gives batches, and nothing outside it imports kafka-python."""

import kafka

from fdrstream.errors import Failure

TESTED_VERSIONS = ("3.0.13",)

# Before any module here can import a part that another version has moved or changed.
if kafka.__version__ not in TESTED_VERSIONS:
    raise Failure(
        f"kafka-python {kafka.__version__} is installed, and exactly-once rests on private parts "
        f"of {TESTED_VERSIONS[-1]}. Run `pip install kafka-python=={TESTED_VERSIONS[-1]}`"
    )
