import os
import shutil
from pathlib import Path

import pytest
from hypothesis import settings

from fdrstream.cli.main import main
from fdrstream.demo.broker import KAFKA_VERSION, LocalBroker, NoBroker, maven_jars
from tests.support import release
from tests.support.world import QUICK_FAULTS, World

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


def pytest_addoption(parser):
    text = f"worlds run release {release.COMMIT}, to show that a test fails there"
    parser.addoption("--old-release", action="store_true", help=text)


def pytest_configure(config):
    World.old = config.getoption("--old-release")


def missing(reason):
    (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


@pytest.fixture(scope="session")
def program():
    """Finds a program. Its absence skips the test, except in CI."""
    return lambda name: shutil.which(name) or missing(f"{name} is not on the PATH")


@pytest.fixture(scope="session")
def old_release(program):
    program("git")
    try:
        release.installed()
    except release.NoRelease as error:
        missing(str(error))
    return release


@pytest.fixture(scope="session")
def start_broker(tmp_path_factory):
    started = []

    def start(configure=lambda broker: None, version=KAFKA_VERSION):
        broker = LocalBroker(tmp_path_factory.mktemp("kafka"), QUICK_FAULTS, version)
        # A broker that lives for minutes never earns back what the full compiler costs.
        broker.java_options += ["-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC"]
        configure(broker)
        try:
            maven_jars("kafka_2.13", version)
        except NoBroker as error:
            missing(str(error))
        try:
            started.append(broker.start())
        except NoBroker as error:
            if "UnsupportedClassVersionError" in str(error):  # Java is too old
                missing(str(error))
            raise
        return broker

    yield start
    for broker in started:
        broker.kill()


@pytest.fixture(scope="session")
def broker(start_broker):
    return start_broker()


@pytest.fixture
def world(broker, tmp_path):
    with World(broker.address, tmp_path) as made:
        yield made


@pytest.fixture(scope="session")
def data():
    folder = Path(__file__).parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the real data sets are not beside the checkout, in ../shared/data")
    return folder


@pytest.fixture
def cli(capsys):
    """Runs a command in this process. Returns its status, output and standard error."""

    def run(*arguments):
        try:
            status = main(list(map(str, arguments)))
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return run
