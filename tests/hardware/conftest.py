import contextlib

import pytest
from hardware.bench import Bench
from hardware.drivers import build_drivers


@pytest.fixture(scope="session")
def drivers(tmp_path_factory):
    return build_drivers(tmp_path_factory.mktemp("drivers"))


@pytest.fixture
def bench(tmp_path, drivers):
    with contextlib.closing(Bench(tmp_path, drivers)) as bench:
        yield bench
