import os

import pytest
from hypothesis import HealthCheck, settings

# Tests run side by side; one BLAS thread each keeps them from fighting over the cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=50,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")

pytest.register_assert_rewrite("tests.radios.contract.suite", "tests.plutos", "tests.support")


def pytest_addoption(parser):
    group = parser.getgroup("attached radio", "the contract suite on a real radio")
    group.addoption("--on-air", action="store_true", help="transmit on the radio at --radio-uri")
    group.addoption("--radio-uri", help="a radio with TX cabled to RX through 30 to 40 dB")
    group.addoption("--radio-model", default="pluto")
    group.addoption("--radio-center-hz", type=float, default=915e6)
    group.addoption("--radio-tx-gain-db", type=float, default=-10.0, help="the highest gain to use")


def pytest_configure(config):
    if config.getoption("--on-air") != bool(config.getoption("--radio-uri")):
        raise pytest.UsageError("--on-air and --radio-uri go together.")
