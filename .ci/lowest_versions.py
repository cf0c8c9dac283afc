"""Prints pip constraints that hold each of our dependencies at the floor in pyproject.toml."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
extras = project["optional-dependencies"]
for_users = [extras[name] for name in extras if name not in ("test", "dev")]
for requirements in project["dependencies"], *for_users:
    for requirement in requirements:
        floor = re.match(r"([\w.-]+)(?:\[.*\])?[>=]=([\d.]+)", requirement)
        if not floor:
            raise SystemExit(f"{requirement} has no lowest version")
        print(f"{floor[1]}=={floor[2]}")
