import contextlib

import pytest

from tests import plutos


@pytest.fixture
def served():
    with plutos.two_plutos() as served:
        yield served


@pytest.fixture
def client(served):
    with contextlib.closing(plutos.Client(served.uris["a"])) as client:
        yield client
