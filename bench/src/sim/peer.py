"""Runs one libCacheSim policy on an oracle-general trace, and prints seconds and miss ratio.

Only the simulation is timed, not the interpreter's start or the cache's allocation. It runs with
the default hash table and with one sized to the cache, and the faster counts.
"""

import sys
import time

import libcachesim  # type: ignore[import-untyped]

DEFAULT_HASH_POWER = 24


def measure(policy: str, path: str, blocks: int, hash_power: int) -> tuple[float, float]:
    options = libcachesim.ReaderInitParam(ignore_obj_size=True)
    reader = libcachesim.TraceReader(path, libcachesim.TraceType.ORACLE_GENERAL_TRACE, options)
    cache = getattr(libcachesim, policy)(blocks, hashpower=hash_power)
    start = time.perf_counter()
    miss_ratio, _ = cache.process_trace(reader)
    return time.perf_counter() - start, miss_ratio


def main() -> None:
    policy, path, blocks = sys.argv[1], sys.argv[2], int(sys.argv[3])
    powers = [DEFAULT_HASH_POWER, blocks.bit_length() + 1]
    print(*min(measure(policy, path, blocks, power) for power in powers))


if __name__ == "__main__":
    main()
