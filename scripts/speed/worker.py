"""Serves one Python peer to `vi-bench speed`, so that its runs can alternate with elbo's.

Each line of input is a JSON object. The first names a module and a class, and has its arguments;
each later one names a method. A reply is a line with the seconds and the arrays' shapes, and then
the arrays as little-endian f64.
"""

import importlib
import json
import os
import sys
import time
from typing import Any, BinaryIO

import numpy as np


def send(channel: BinaryIO, seconds: float, arrays: dict[str, Any]) -> None:
    shapes = [(name, np.shape(array)) for name, array in arrays.items()]
    channel.write(json.dumps([seconds, shapes]).encode() + b"\n")
    for array in arrays.values():
        channel.write(np.asarray(array, dtype="<f8").tobytes())
    channel.flush()


def main() -> None:
    # Whatever a peer prints must stay out of the replies.
    channel = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    (module, name), arguments = json.loads(sys.stdin.readline())
    build = getattr(importlib.import_module(module), name)
    clock = time.perf_counter()
    peer = build(**arguments)
    send(channel, time.perf_counter() - clock, {})
    for line in sys.stdin:
        method, arguments = json.loads(line)
        send(channel, *getattr(peer, method)(**arguments))


if __name__ == "__main__":
    main()
