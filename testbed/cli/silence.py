"""`testbed silence`."""

from pathlib import Path

from radios.errors import BadInput, SilenceUnconfirmed
from testbed.cli.common import JsonOption, LabArgument, SetOption, open_lab, print_json, results


def command(lab: LabArgument, set_: SetOption = None, as_json: JsonOption = False) -> None:
    """Turn every transmitter of a real lab off, whoever controls it.

    It latches: the controller that has the radios cannot turn them on again. A new run can.
    """
    from testbed.wiring import Wiring, unconfirmed

    mistake = None
    try:
        wiring = (None if set_ else Wiring.read(Path(lab))) or Wiring.of(open_lab(lab, set_))
    except BadInput as error:
        if set_ or (salvaged := Wiring.salvage(Path(lab))) is None:
            raise BadInput(f"Nothing was silenced. {error}") from None
        wiring, mistake = salvaged, error
    outcomes = wiring.silence()
    failed = unconfirmed(outcomes)
    if as_json:
        print_json({"silent": not failed, "radios": outcomes})
    else:
        for name in wiring.radios:
            if (outcome := outcomes.get(name)) is None:
                state = "has no uri, so it was left alone"
            elif outcome.silent:
                state = "silent and latched" if outcome.latched else "silent (no agent answered)"
            else:
                state = "NOT CONFIRMED"
            results.print(f"{name}: {state}", soft_wrap=True)
    if failed:
        raise SilenceUnconfirmed(failed)
    if mistake:
        raise BadInput(f"Check that every radio is listed above, as the lab is faulty. {mistake}")
