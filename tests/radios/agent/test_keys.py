import pytest

from radios.agent.addresses import local_endpoint, radio_identity, tcp_endpoint
from radios.agent.keys import load_keys, make_keys
from radios.errors import BadInput


def test_each_side_has_its_own_secret_and_only_its_owner_can_read_it(tmp_path):
    make_keys(tmp_path / "keys")
    files = sorted(path for path in tmp_path.rglob("*") if path.is_file())
    assert [path.relative_to(tmp_path / "keys").as_posix() for path in files] == [
        "agent/agent.key_secret",
        "agent/controller.key",
        "controller/agent.key",
        "controller/controller.key_secret",
    ]
    assert not any(path.stat().st_mode & 0o077 for path in files)
    agent = load_keys(tmp_path / "keys/agent", "agent")
    controller = load_keys(tmp_path / "keys", "controller")
    assert (agent.peers, controller.peers) == ((controller.public,), (agent.public,))
    assert agent.secret.decode() not in repr(agent)


def test_keys_are_never_overwritten(tmp_path):
    make_keys(tmp_path)
    before = load_keys(tmp_path, "agent")
    with pytest.raises(BadInput, match="has keys already"):
        make_keys(tmp_path)
    assert load_keys(tmp_path, "agent") == before


@pytest.mark.parametrize("text", [None, "", "public-key", 'public-key = "short"', "\0\xff"])
@pytest.mark.parametrize("file", ["agent.key_secret", "controller.key"])
def test_a_missing_or_damaged_key_is_named(tmp_path, file, text):
    make_keys(tmp_path)
    (tmp_path / "agent" / file).unlink()
    if text is not None:
        (tmp_path / "agent" / file).write_text(text)
    with pytest.raises(BadInput, match=file):
        load_keys(tmp_path, "agent")


@pytest.mark.parametrize("host", ["0.0.0.0", "*", "[::]", "192.0.2.1", "lab-pc", "127.0.0.1.test"])
def test_any_address_but_loopback_needs_keys(host):
    """Only the text is looked at here: nothing binds or connects."""
    with pytest.raises(BadInput, match="testbed keys"):
        tcp_endpoint(f"tcp://{host}:5600", has_keys=False)
    assert tcp_endpoint(f"tcp://{host}:5600", has_keys=True) == f"tcp://{host}:5600"


@pytest.mark.parametrize("host", ["127.0.0.1", "127.8.8.8", "localhost", "[::1]"])
def test_loopback_needs_none(host):
    assert tcp_endpoint(f"tcp://{host}:5600", has_keys=False).endswith(":5600")


@pytest.mark.parametrize("address", ["tcp://127.0.0.1", "tcp://:1", "tcp://a:99999", "tcp://a;b:1"])
def test_a_malformed_address_is_refused(address):
    with pytest.raises(BadInput, match="HOST:PORT"):
        tcp_endpoint(address, has_keys=True)


def test_spellings_of_one_radio_lead_to_one_agent():
    assert local_endpoint("pluto", "ip:localhost") == local_endpoint("pluto", "ip:127.0.0.1:30431")
    assert local_endpoint("pluto", "ip:127.0.0.1") != local_endpoint("pluto", "ip:127.0.0.1:3")
    assert radio_identity("b210", "type=b200,serial=A") == radio_identity(
        "b210", "serial=A, channel=1"
    )
