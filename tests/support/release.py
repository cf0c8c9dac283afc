"""The earlier release that today's code must stay compatible with, installed from git history.

`world.serve(old=True)` and `world.run(..., old=True)` run it. `pytest --old-release` makes that
the default, which shows whether a test fails on it.
"""

import functools
import os
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

from fdrstream.demo.broker import cache_folder

ROOT = Path(__file__).parents[2]
COMMIT = "96a3cd7"


class NoRelease(Exception):
    """As in a shallow clone."""


def _step(*command, **options):
    done = subprocess.run(command, capture_output=True, **options)
    if done.returncode:
        raise NoRelease(f"cannot install {COMMIT}: {done.stderr.decode(errors='replace')}")
    return done.stdout


@functools.cache
def installed():
    """A folder with its checkout in `source` and the package in `site`. Dependencies are shared."""
    folder = cache_folder() / f"release-{COMMIT}"
    if not folder.is_dir():
        folder.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder.parent) as work:
            (source := Path(work, "release", "source")).mkdir(parents=True)
            _step("tar", "-x", input=_step("git", "archive", COMMIT, cwd=ROOT), cwd=source)
            site = source.with_name("site")
            _step(sys.executable, "-m", "pip", "install", "--no-deps", "--target", site, source)
            with suppress(OSError):  # another process was first
                source.parent.rename(folder)
    return folder


def environment(base=os.environ):
    """Under which Python imports that release, and its own `tests.support.faults`."""
    folders = (str(installed() / name) for name in ("site", "source"))
    return {**base, "PYTHONPATH": os.pathsep.join(folders), "PYTHONSAFEPATH": "1"}


def python(*arguments, stdin="", cwd=None):
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(
        command, env=environment(), input=stdin, cwd=cwd, capture_output=True, text=True
    )


def run(*arguments, **options):
    """`fdrstream ARGUMENTS...` of that release."""
    return python("-m", "fdrstream", *arguments, **options)


if __name__ == "__main__":
    print(installed() / "site")
