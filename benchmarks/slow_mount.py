"""A FUSE file system that delays every read, as a network mount does.

`python -m benchmarks.slow_mount FOLDER MOUNT SECONDS` shows FOLDER at MOUNT until it is stopped.
"""

import os
import sys
import time
from typing import Any

import mfusepy

READS_AT_ONCE = 64


class _Delayed(mfusepy.Operations):
    use_ns = True

    def __init__(self, folder: str, delay: float) -> None:
        self._folder, self._delay = folder, delay

    def init_with_config(self, connection: Any, config: Any) -> None:
        connection.max_background = connection.congestion_threshold = READS_AT_ONCE

    def getattr(self, path: str, fh: object = None) -> dict[str, int]:
        facts = os.stat(self._folder + path)
        return {name: getattr(facts, name) for name in ("st_mode", "st_size", "st_nlink")}

    def open(self, path: str, flags: int) -> int:
        return os.open(self._folder + path, os.O_RDONLY)

    def read(self, path: str, size: int, offset: int, fh: int) -> bytes:
        time.sleep(self._delay)
        return os.pread(fh, size, offset)

    def release(self, path: str, fh: int) -> None:
        os.close(fh)


if __name__ == "__main__":
    folder, mount, delay = sys.argv[1:]
    threads = {"max_idle_threads": READS_AT_ONCE, "max_threads": READS_AT_ONCE}
    operations = _Delayed(folder, float(delay))
    mfusepy.FUSE(operations, mount, foreground=True, ro=True, kernel_cache=True, **threads)
