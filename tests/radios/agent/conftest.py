import contextlib

import pytest


@pytest.fixture
def keep():
    """Closes what it is given at the end of the test, the latest first."""
    with contextlib.ExitStack() as stack:
        yield lambda thing: stack.enter_context(contextlib.closing(thing))
