"""The pulses of a recording as SigMF annotations."""

import heapq
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import IO

from radios.dsp.recording import DATA, META, IqFile
from radios.dsp.sigmf_writer import RECORDER, SIGMF_VERSION, Fields, write_metadata
from radios.errors import BadInput
from testbed.sensing.scan import Mark, Scan

_GENERATOR = f"{RECORDER} sense"
_MARK = struct.Struct("<qqdq")


class Annotations:
    """Collects marks in the scratch file `spool`, so that memory does not grow with them."""

    def __init__(self, recording: IqFile, path: Path, spool: IO[bytes]) -> None:
        if not path.name.endswith(META):
            raise BadInput(f"--annotations {path}: the name must end in {META}.")
        data = path.with_suffix(DATA)
        if data.exists() and not data.samefile(recording.path):
            raise BadInput(
                f"--annotations {path} would replace the metadata of another recording. "
                "Choose another name."
            )
        self._recording, self._path, self._spool = recording, path, spool

    def add(self, mark: Mark) -> None:
        radar = -1 if mark.radar is None else mark.radar
        self._spool.write(_MARK.pack(mark.start, mark.samples, mark.peak_dbfs, radar))

    def write(self, scan: Scan) -> None:
        """The recording's own metadata with the pulses added, in place of any from a past scan."""
        recording, metadata = self._recording, self._recording.metadata
        header = {
            "core:version": SIGMF_VERSION,
            **metadata.get("global", {}),
            "core:datatype": recording.sample_type.name,
            "core:sample_rate": recording.sample_rate_hz,
        }
        header.pop("core:dataset", None)
        header.pop("core:metadata_only", None)
        if recording.member or recording.path.parent.resolve() != self._path.parent.resolve():
            header["core:metadata_only"] = True
        elif recording.path.name != self._path.with_suffix(DATA).name:
            header["core:dataset"] = recording.path.name

        def place(annotation: Fields) -> float:
            return float(annotation.get("core:sample_start", 0))

        theirs = [
            each
            for each in metadata.get("annotations", [])
            if each.get("core:generator") != _GENERATOR
        ]
        ours = self._read_back(scan, int(header.get("core:offset", 0)))
        captures = metadata.get("captures") or [{"core:sample_start": 0}]
        merged = heapq.merge(sorted(theirs, key=place), ours, key=place)
        write_metadata(self._path, header, captures, merged)

    def _read_back(self, scan: Scan, offset: int) -> Iterator[Fields]:
        self._spool.seek(0)
        while packed := self._spool.read(_MARK.size):
            start, samples, peak_dbfs, number = _MARK.unpack(packed)
            radar = scan.radars[number] if number >= 0 else None
            yield {
                "core:sample_start": offset + start,
                "core:sample_count": samples,
                "core:label": f"radar {number + 1}" if radar else "pulse",
                "core:generator": _GENERATOR,
                "testbed:peak_dbfs": round(peak_dbfs, 2),
                "testbed:rate_hz": round(radar.rate_hz, 2) if radar else None,
            }
