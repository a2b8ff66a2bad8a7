"""Editing a Pluto's config.txt. The unit erases any key that it lacks, so the rest is kept."""

import re
from collections.abc import Mapping

from radios.errors import BadInput


def edit_config(text: str, settings: Mapping[tuple[str, str], str], source: str) -> bytes:
    """The file with these values, by section and key, and the firmware's own line endings."""
    lines = text.rstrip("\n").split("\n")
    for (section, key), value in settings.items():
        headers = [at for at, line in enumerate(lines) if line.strip() == f"[{section}]"]
        if len(headers) != 1:
            raise BadInput(
                f"{source} has {len(headers)} [{section}] sections, and a Pluto's config.txt has "
                "one. Copy the file from the unit's USB drive again."
            )
        start = headers[0] + 1
        ends = (at for at in range(start, len(lines)) if lines[at].lstrip().startswith("["))
        end = next(ends, len(lines))
        places = [at for at in range(start, end) if re.match(rf"\s*{key}\s*=", lines[at])]
        for at in places:
            lines[at] = f"{key} = {value}"
        if not places:
            lines.insert(start, f"{key} = {value}")
    return "".join(f"{line}\r\n" for line in lines).encode()
