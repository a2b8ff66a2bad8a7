import pytest

from tests.agents import keep  # noqa: F401
from tests.panels import panel


@pytest.fixture
def api(tmp_path):
    with panel(tmp_path / "runs") as client:
        yield client


@pytest.fixture(scope="module")
def idle(tmp_path_factory):
    """A panel that a module's tests share, and on which they start no run."""
    with panel(tmp_path_factory.mktemp("runs")) as client:
        yield client
