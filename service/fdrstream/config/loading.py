"""Flags beat the environment, which beats the TOML file."""

import codecs
import difflib
import json
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from fdrstream.config.settings import Settings
from fdrstream.errors import UsageError
from fdrstream.validation import Table, explain

PREFIX = "FDRSTREAM_"
CONFIG_VARIABLE = "FDRSTREAM_CONFIG"
_SECRET = ("password", "secret", "token", "url", "headers", "extensions")


def load_settings(
    file: str | None, environment: Mapping[str, str], flags: Mapping[str, Any]
) -> Settings:
    """`flags` are keyed by dotted path, such as `kafka.group`."""
    file = file or environment.get(CONFIG_VARIABLE)
    tables = _read_toml(Path(file)) if file else {}
    for path, value in [*_from_environment(environment).items(), *flags.items()]:
        _put(tables, path, value)
    try:
        return Settings.model_validate(tables)
    except ValidationError as error:
        raise UsageError(f"configuration: {explain(error, hide=_SECRET)}") from None


def _read_toml(file: Path) -> dict[str, Any]:
    try:
        raw = file.read_bytes()
        wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        encoding = "utf-32" if raw.startswith(codecs.BOM_UTF32_LE) else "utf-16"
        text = raw.decode(encoding if wide else "utf-8-sig")
        if "\0" in text:
            raise UsageError(f"{file} is not UTF-8 text; save it as UTF-8")
        return tomllib.loads(re.sub(r"\r\n?", "\n", text))
    except OSError as error:
        raise UsageError(f"cannot read the configuration {file}: {error.strerror}") from None
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise UsageError(f"{file}, line {line}: not UTF-8; save the file as UTF-8") from None
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise UsageError(f"{file} is not valid TOML: {error}") from None


def _from_environment(environment: Mapping[str, str]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for name, value in sorted(environment.items()):
        if not name.startswith(PREFIX) or name == CONFIG_VARIABLE or not value:
            continue
        path = name.removeprefix(PREFIX).lower().replace("__", ".")
        if path in Settings.model_fields or path == "policy.sequence":
            found[path] = _json_or_text(value)
        elif "." in path:
            found[path] = value
        elif not _set_by_kubernetes(name, value) and (meant := _misspelt(path)):
            raise UsageError(f"unknown environment variable {name}; the nearest is {meant}")
    return found


def _json_or_text(value: str) -> Any:
    try:
        return json.loads(value)
    except ValueError:
        return value


def _set_by_kubernetes(name: str, value: str) -> bool:
    """Every pod gets such variables for a Service whose name starts with fdrstream."""
    return value.startswith("tcp://") or bool(re.search(r"_SERVICE_(HOST|PORT)|_PORT_\d+_", name))


def _misspelt(word: str) -> str | None:
    """The variable that was probably meant, if `word` lacks its section or an underscore."""
    sections = {"policy": ["procedure", "alpha"]}
    for section, field in Settings.model_fields.items():
        if isinstance(field.annotation, type) and issubclass(field.annotation, Table):
            sections[section] = field.annotation.keys_allowed()
    meanings = {
        spelling: f"{PREFIX}{section}__{key}".upper()
        for section, keys in sections.items()
        for key in keys
        for spelling in (key, f"{section}_{key}")
    }
    close = difflib.get_close_matches(word, meanings, n=1, cutoff=0.9)
    return meanings[close[0]] if close else None


def _put(tables: dict[str, Any], path: str, value: Any) -> None:
    *sections, key = path.split(".")
    for section in sections:
        tables = tables.setdefault(section, {})
        if not isinstance(tables, dict):
            raise UsageError(f"configuration: cannot set {path}, because {section} is not a table")
    tables[key] = value
