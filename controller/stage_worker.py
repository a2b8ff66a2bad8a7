"""The process in which `ProcessRunner` runs the stages."""

import contextlib
import os
import sys
import threading
import time
from multiprocessing.connection import Connection

from controller.pipeline import Pipeline

_PARENT_CHECK_S = 0.5


def _end_with(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(_PARENT_CHECK_S)
    os._exit(1)


def serve(pipe: Connection) -> None:
    threading.Thread(target=_end_with, args=(os.getppid(),), daemon=True).start()
    with contextlib.suppress(EOFError, OSError):
        seed, settings = pipe.recv()
        pipeline = Pipeline(seed)
        with contextlib.suppress(Exception):  # the first decision reports it
            pipeline.configure(settings)
        pipe.send(None)
        while True:
            pipe.send(pipeline.decide(*pipe.recv()))


if __name__ == "__main__":
    serve(Connection(int(sys.argv[1])))
