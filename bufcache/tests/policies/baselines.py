"""Prints baselines.csv: the hits of libCacheSim 0.3.5 for policies that reference.csv lacks.

Usage: python baselines.py FOLDER_OF_TRACES > baselines.csv
"""

import gzip
import struct
import sys
import tempfile

import libcachesim  # type: ignore[import-untyped]

POLICIES = {"random": "Random", "slru": "SLRU", "lru-k": "LRUK", "mq": "MQ", "lecar": "LeCaR"}

# Multiples of four: at other sizes libCacheSim's SLRU leaves some frames empty.
SIZES = {
    "cpp": [20, 100, 600],
    "cs": [600, 1300],
    "gli": [500, 1500],
    "ps": [352, 1500],
    "sprite": [100, 600],
    "multi1": [200, 1400],
    "multi2": [600, 2400],
    "multi3": [1200, 4000],
    "2_pools": [100, 400],
}


def hits(policy: str, path: str, size: int, references: int) -> int:
    options = libcachesim.ReaderInitParam(ignore_obj_size=True)
    reader = libcachesim.TraceReader(path, libcachesim.TraceType.ORACLE_GENERAL_TRACE, options)
    cache = getattr(libcachesim, policy)(size, hashpower=size.bit_length() + 4)
    miss_ratio, _ = cache.process_trace(reader)
    return round((1 - miss_ratio) * references)


def main() -> None:
    print("trace,cache_blocks,policy,source,references,hits")
    for trace, sizes in SIZES.items():
        with gzip.open(f"{sys.argv[1]}/lirs/{trace}.trace.gz", "rt") as text:
            blocks = [int(word) for word in text.read().split() if word != "*"]
        with tempfile.NamedTemporaryFile() as file:
            file.writelines(struct.pack("<IQIq", 0, block + 1, 1, -1) for block in blocks)
            file.flush()
            for size in sizes:
                for ours, theirs in POLICIES.items():
                    count = hits(theirs, file.name, size, len(blocks))
                    print(trace, size, ours, "libCacheSim", len(blocks), count, sep=",")


if __name__ == "__main__":
    main()
