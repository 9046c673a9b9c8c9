"""Replays TRACE under POLICY at FRAMES in libCacheSim, and prints seconds and the miss ratio."""

import sys
import time

import libcachesim as sim

POLICIES: dict[str, type] = {
    "lru": sim.LRU,
    "clock": sim.Clock,
    "arc": sim.ARC,
    "lirs": sim.LIRS,
    "s3-fifo": sim.S3FIFO,
}


def replay(trace: str, policy: str, frames: int) -> tuple[float, float]:
    """Times its C loop alone: neither Python's start nor building the cache counts against it."""
    options = sim.ReaderInitParam(ignore_obj_size=True)
    reader = sim.TraceReader(trace, sim.TraceType.ORACLE_GENERAL_TRACE, options)
    # Its default table has 16 million buckets, which only costs it cache misses.
    cache = POLICIES[policy](frames, hashpower=frames.bit_length() + 1)
    start = time.perf_counter()
    miss_ratio, _ = cache.process_trace(reader)
    return time.perf_counter() - start, miss_ratio


if __name__ == "__main__":
    print(*replay(sys.argv[1], sys.argv[2], int(sys.argv[3])))
