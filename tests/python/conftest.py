"""These tests run on an installed wheel. `DERATE_PROGRAM` is the program that Cargo has built."""

import json
import os
import subprocess
import sys
from pathlib import Path

import derate
import pytest


@pytest.fixture(scope="session")
def examples(tmp_path_factory):
    folder = tmp_path_factory.mktemp("examples")
    derate.write_examples(folder)
    return folder


@pytest.fixture(autouse=True)
def in_examples(examples, monkeypatch):
    monkeypatch.chdir(examples)


def runner(program):
    def run(*arguments):
        ran = subprocess.run([program, *arguments], capture_output=True, text=True, check=False)
        assert ran.returncode in (0, 1), ran.stderr
        return json.loads(ran.stdout) if "--json" in arguments else ran.stdout

    return run


@pytest.fixture(scope="session")
def program():
    return runner(os.environ["DERATE_PROGRAM"])


@pytest.fixture(scope="session")
def script():
    """The path of the wheel's own program."""
    return Path(sys.executable).with_name("derate")


@pytest.fixture
def platform():
    """128 bytes with 1 FIT in each cell."""
    return {
        "memories": {"sram": {"base": 0x1000, "size": 128, "ser": "1 FIT/bit"}},
        "dsps": {"core": {"clock": "100 MHz"}},
    }


@pytest.fixture
def workload():
    """64 bytes are live for the first 2 us of 10, and half of the upsets that are read do harm."""
    return {
        "objects": {"buffer": {"size": 64}},
        "modes": {"run": {"period": "10 us"}},
        "tasks": {
            "producer": {"cycles": 200, "produces": {"buffer": "start"}},
            "consumer": {
                "cycles": 100,
                "consumes": {"buffer": "start"},
                "reads": {"buffer": {"fail": 0.5}},
            },
        },
    }
