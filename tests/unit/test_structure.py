"""Imports point one way, and the docs describe what is there."""

import doctest
import re
import tomllib
from pathlib import Path

import fdrstream
from fdrstream.config.settings import Settings
from fdrstream.events.records import Reason
from fdrstream.validation import Table
from tests.support.world import ROOT

LAYERS = """arrays errors terminal validation http_client procedures events config state
engine files kafka_io monitoring serve commands analysis demo cli __main__"""


def test_each_package_imports_only_those_below_it_and_only_the_seam_imports_kafka():
    order, root = LAYERS.split(), Path(fdrstream.__file__).parent
    for file in set(root.rglob("*.py")) - {root / "__init__.py"}:
        layer, text = file.relative_to(root).parts[0].removesuffix(".py"), file.read_text()
        for imported in re.findall(r"^\s*from fdrstream\.(\w+)", text, re.M):
            assert order.index(imported) <= order.index(layer), file
        assert layer == "kafka_io" or not re.search(r"^\s*(from|import) kafka\b", text, re.M), file


def test_the_docs_examples_run_and_their_links_lead_somewhere():
    for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]:
        assert doctest.testfile(str(page), module_relative=False).failed == 0
        text = page.read_text()
        for table in re.findall(r"```toml\n(.*?)```", text, re.S):
            Settings(**tomllib.loads(table))
        for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
            target = page.parent / path if path else page
            assert target.exists(), (page, path)
            if anchor:
                titles = re.findall(r"^#+ (.*)", target.read_text(), re.M)
                assert anchor in [
                    re.sub(r"[^\w -]", "", t).lower().replace(" ", "-") for t in titles
                ]


def test_every_setting_reason_and_procedure_is_in_the_docs():
    docs = "".join(page.read_text() for page in ROOT.glob("docs/*.md"))
    tables = [table for _, table in Settings() if isinstance(table, Table)]
    names = [key for table in tables for key in table.keys_allowed()]
    for name in [*names, *Reason, *fdrstream.procedure_names()]:
        assert re.search(rf"[`.]{name}`", docs), name
