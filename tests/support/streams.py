"""Helpers for tests of procedures."""

import json

import fdrstream


def through_json(procedure):
    return fdrstream.restore(json.loads(json.dumps(procedure.state(), allow_nan=False)))
