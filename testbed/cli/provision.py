"""`testbed provision`"""

from pathlib import Path
from typing import Annotated

import typer

from radios.errors import BadInput
from testbed.cli.common import (
    JsonOption,
    LabArgument,
    OutFolderOption,
    SetOption,
    open_lab,
    print_json,
    print_notices,
    results,
)


def command(
    lab: LabArgument,
    out: OutFolderOption = None,
    config: Annotated[
        list[str] | None,
        typer.Option(metavar="RADIO=FILE", help="A unit's own config.txt, to edit a copy of."),
    ] = None,
    ethernet: Annotated[
        bool, typer.Option("--ethernet", help="The lab's ip: uris are on Ethernet adapters.")
    ] = False,
    wide_tuning: Annotated[
        bool, typer.Option("--wide-tuning", help="Have fw_setenv.sh unlock 70 MHz to 6 GHz.")
    ] = False,
    set_: SetOption = None,
    as_json: JsonOption = False,
) -> None:
    """Write each radio's and host's set-up files, by default in provision/. It opens no radio."""
    from testbed.lab.faults import nearest
    from testbed.provision.earlier import read_earlier
    from testbed.provision.files import write_files
    from testbed.provision.plan import plan

    loaded, folder, own = open_lab(lab, set_), out or Path("provision"), {}
    for text in config or ():
        names = [name for name in loaded.radios if text.startswith(f"{name}=")]
        if not names:
            guess = nearest(text.partition("=")[0], list(loaded.radios))
            raise BadInput(f"--config {text}: write RADIO=FILE, for a radio of the lab. {guess}")
        name = max(names, key=len)
        own[name] = Path(text[len(name) + 1 :]).expanduser()
    earlier = read_earlier(folder)
    radios = plan(loaded, ethernet, earlier)
    written = write_files(loaded, radios, folder, own, wide_tuning)

    print_notices(
        f"{file} was edited or is not one of ours, so it was left as it is. It may lack a new "
        f"address or ceiling: mend it, or move it away and run this again."
        for file in written.kept
    )
    print_notices(
        f"{radio.name} had the address {before}, and now gets {radio.uri}. Set its unit up again, "
        "or give the old address as its uri."
        for radio in radios
        if (before := earlier.uris.get(radio.name))
        and radio.uri not in (before, loaded.radios[radio.name].uri)
    )
    if written.from_factory:
        print_notices(
            [
                f"The config.txt of {', '.join(written.from_factory)} starts from the factory's. "
                "It would erase a unit's stored xo_correction, Wi-Fi and Ethernet settings. To "
                "keep them, give --config RADIO=FILE, or use fw_setenv.sh."
            ]
        )
    if as_json:
        each = {
            radio.name: {
                "folder": folder / "radios" / radio.slug,
                "uri": radio.uri,
                "hostname": radio.hostname if radio.is_pluto else None,
            }
            for radio in radios
        }
        print_json({"radios": each, "files": written.files, "kept": written.kept})
        return
    for radio in radios:
        results.print(f"{radio.uri or '(no uri)':<22} {radio.name}", soft_wrap=True)
    results.print(f"{folder / 'README.txt'} says where each file goes.", soft_wrap=True)
