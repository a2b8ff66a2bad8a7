from tests.agents import keep, served  # noqa: F401
