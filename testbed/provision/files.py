"""Filling in `firmware_configs/templates/`, and writing the folder."""

import re
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from importlib import resources
from pathlib import Path

import jinja2

from radios.errors import BadInput
from testbed.lab import Lab
from testbed.lab.keys import join_key
from testbed.lab.text import read_bytes, read_text
from testbed.provision.config_txt import edit_config
from testbed.provision.plan import RadioPlan
from testbed.runs.folder import write_whole
from testbed.virtual_lab import PERMIT

_MARK = "Written by `testbed provision`, and not again once you edit it."
_SEAL = re.compile(re.escape(_MARK).encode() + rb" [0-9a-f]{8}")
_MAX_CONFIG_BYTES = 100_000
_TEMPLATES = resources.files("firmware_configs") / "templates"


@dataclass(frozen=True)
class Written:
    files: list[Path]
    kept: list[Path]  # somebody else's, or edited
    from_factory: list[str]  # the radios whose own config.txt was not at hand


def write_files(
    lab: Lab, radios: Sequence[RadioPlan], folder: Path, own: Mapping[str, Path], wide_tuning: bool
) -> Written:
    """`own` has units' own config.txt by radio; one that is in the folder already counts too."""
    facts = {"mark": _MARK, "radios": radios, "wide_tuning": wide_tuning}
    facts["max_power_dbm"] = f"{lab.band.max_power_dbm:g}"
    texts = {folder / "lab.toml": f"# {_MARK}\n{_with_addresses(lab, radios).to_toml(folder)}"}
    if (folder / "lab.toml").resolve() == lab.file.resolve():
        texts = {}  # the input, in which a --set must not stay
    for name in ("README.txt", "host/53-sdr-testbed.rules", "host/testbed-agent@.service"):
        texts[folder / name] = _render(Path(name).name, facts)

    configs, from_factory = {}, []
    factory = (_TEMPLATES / "config.txt").read_text()
    for radio in radios:
        home = folder / "radios" / radio.slug
        for name in ("agent.env", *(("fw_setenv.sh", "autorun.sh") if radio.is_pluto else ())):
            texts[home / name] = _render(name, {**facts, "radio": radio})
        if radio.is_pluto:
            source = own.get(radio.name, home / "config.txt")
            given = radio.name in own or source.exists()
            text = read_text(source, _MAX_CONFIG_BYTES).text if given else factory
            configs[home / "config.txt"] = edit_config(text, radio.settings, str(source))
            if text.partition("\n")[0] == factory.partition("\n")[0]:
                from_factory.append(radio.name)
        elif radio.name in own:
            raise BadInput(f"{radio.name} is a {radio.model}, which has no config.txt.")

    kept = [file for file in texts if file.exists() and not _is_as_written(read_bytes(file))]
    contents = {
        file: _sealed(text.encode()) for file, text in texts.items() if file not in kept
    } | configs
    for file, content in contents.items():
        write_whole(file, content)
        if re.search(rb"(?m)^pwd_wlan *= *\S", content):
            file.chmod(0o600)
        if file.suffix == ".sh":
            file.chmod(0o755)
    return Written(sorted(contents), kept, from_factory)


def _sealed(content: bytes) -> bytes:
    return content.replace(_MARK.encode(), f"{_MARK} {zlib.crc32(content):08x}".encode())


def _is_as_written(content: bytes) -> bool:
    bare = _SEAL.sub(_MARK.encode(), content)
    return bare != content and _sealed(bare) == content


def _with_addresses(lab: Lab, radios: Sequence[RadioPlan]) -> Lab:
    changes: dict[str, str | None] = {"band.permit": None} if lab.band.permit == PERMIT else {}
    for radio in radios:
        for key, value in (("uri", radio.uri), ("serial", radio.serial)):
            if value != getattr(lab.radios[radio.name], key):
                changes[join_key(("radios", radio.name, key))] = value
    return lab.with_changes(changes)


def _render(name: str, facts: Mapping[str, object]) -> str:
    template = jinja2.Template(
        (_TEMPLATES / f"{name}.j2").read_text(),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        keep_trailing_newline=True,
    )
    return str(template.render(facts))
