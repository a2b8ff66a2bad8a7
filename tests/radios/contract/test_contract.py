import pytest

from tests.radios.contract import backends
from tests.radios.contract.suite import RadioContract


def pytest_generate_tests(metafunc):
    # A Pluto's overflow flag counts only if it is read before the queue fills.
    paced = [pytest.mark.realtime] if "overflow" in metafunc.function.__name__ else []
    names = ["emulated", pytest.param("virtual_plutos", marks=paced)]
    if metafunc.config.getoption("--on-air"):
        names.append(pytest.param("attached", marks=pytest.mark.realtime))
    metafunc.parametrize("rig", names, indirect=True)


class TestContract(RadioContract):
    @pytest.fixture
    def rig(self, request):
        options = [request.config.getoption] if request.param == "attached" else []
        with getattr(backends, request.param)(*options) as rig:
            yield rig
