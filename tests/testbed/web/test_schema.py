"""schemathesis against the OpenAPI document, while a run goes on and between runs."""

import pytest
import schemathesis
from hypothesis import given, settings
from hypothesis import strategies as st
from schemathesis.checks import not_a_server_error
from schemathesis.specs.openapi.checks import response_schema_conformance, status_code_conformance

from tests.panels import OPERATOR, bearer

pytestmark = pytest.mark.realtime

CHECKS = [not_a_server_error, status_code_conformance, response_schema_conformance]
VALUES = st.one_of(
    st.none(),
    st.booleans(),
    st.floats(allow_nan=False, allow_infinity=False),
    st.integers(-100, 100),
    st.text(max_size=5),
    st.lists(st.floats(-1e9, 1e9), max_size=3),
    st.lists(st.tuples(st.floats(0, 9), st.floats(0, 9)), max_size=2),
)


def test_no_request_gets_a_server_error_or_an_undocumented_answer(api):
    schema = schemathesis.openapi.from_dict(api.get("openapi.json"))
    operations = [result.ok() for result in schema.get_all_operations()]
    # Those that end the run go last, so that the others meet one that is going on.
    operations.sort(key=lambda each: each.path.endswith(("/stop", "/end", "/pause")))
    assert len(operations) > 20
    api.start()
    for operation in operations:
        modes = [schemathesis.GenerationMode.POSITIVE]
        if operation.body or operation.query:
            modes.append(schemathesis.GenerationMode.NEGATIVE)
        for mode in modes:

            @settings(max_examples=15)
            @given(operation.as_strategy(generation_mode=mode))
            def check(case):
                case.call_and_validate(base_url=api.url, headers=bearer(OPERATOR), checks=CHECKS)

            check()


def test_no_value_of_an_allowed_key_ends_a_run(api):
    """schemathesis seldom finds a real key, so these go through the allow-list to the lab."""
    keys = list(api.get("settings")["values"])
    api.start()
    statuses = set()

    @settings(max_examples=200)
    @given(st.sampled_from(keys), VALUES)
    def check(key, value):
        statuses.add(api.http.post("changes", json={"set": {key: value}}).status_code)

    check()
    assert statuses == {200, 422}
    assert max(filter(None, api.steps(3)["links"]["power_dbm"]), default=0) <= 0
