"""Prints libCacheSim's hits as CSV: count.py FRAMES,... TRACE...

A trace is NAME.txt or NAME.txt.xz, with a page on each line. This needs libcachesim 0.3.5, from pip.

    PAGECLOCK_SAVE_TRACES=DIR cargo test --features std --test policies libcachesim::
    count.py 20,100,333,1000 DIR/*.txt >synthetic.csv
    count.py 100,1000,2000 "$PAGECLOCK_TRACES"/{cpp,gli,multi2,oltp,sprite}.txt.xz >real.csv
"""

import lzma
import struct
import sys
import tempfile
from pathlib import Path

import libcachesim as sim  # type: ignore[import-not-found]

POLICIES: dict[str, tuple[type, dict[str, int]]] = {
    "fifo": (sim.FIFO, {}),
    "lru": (sim.LRU, {}),
    "clock": (sim.Clock, {}),
    "clock:initial=1": (sim.Clock, {"init_freq": 1}),
    "gclock:max=3": (sim.Clock, {"n_bit_counter": 2}),
    "sieve": (sim.Sieve, {}),
    "2q": (sim.TwoQ, {}),
    "s3-fifo": (sim.S3FIFO, {}),
    "arc": (sim.ARC, {}),
    "lirs": (sim.LIRS, {}),
    "min": (sim.Belady, {}),
}
# Its LIRS gives 1% of the frames to cold pages, and so needs 100.
MIN_FRAMES: dict[str, int] = {"lirs": 100}


def read_pages(path: Path) -> list[int]:
    data = path.read_bytes()
    return [int(page) for page in (lzma.decompress(data) if path.suffix == ".xz" else data).split()]


def to_oracle_general(pages: list[int]) -> bytes:
    """Each record has size 1, and the number of the page's next request, which MIN needs."""
    next_uses: dict[int, int] = {}
    records: list[bytes] = []
    for number in range(len(pages), 0, -1):
        page = pages[number - 1]
        records.append(struct.pack("<IQIq", number, page, 1, next_uses.get(page, -1)))
        next_uses[page] = number
    return b"".join(reversed(records))


def miss_ratio(trace: Path, policy: str, frames: int) -> float:
    kind, parameters = POLICIES[policy]
    cache = kind(frames, hashpower=16, **parameters)
    return float(
        cache.process_trace(sim.TraceReader(str(trace), sim.TraceType.ORACLE_GENERAL_TRACE))[0]
    )


def main(sizes: list[int], paths: list[Path]) -> None:
    print("trace,policy,frames,requests,hits")
    for path in paths:
        name, pages = path.name.split(".")[0], read_pages(path)
        with tempfile.TemporaryDirectory() as folder:
            trace = Path(folder, "trace.oracleGeneral")
            trace.write_bytes(to_oracle_general(pages))
            for policy in POLICIES:
                for frames in (size for size in sizes if size >= MIN_FRAMES.get(policy, 1)):
                    misses = round(miss_ratio(trace, policy, frames) * len(pages))
                    print(name, policy, frames, len(pages), len(pages) - misses, sep=",")


if __name__ == "__main__":
    if len(sys.argv) < 3:
        sys.exit(__doc__)
    main([int(size) for size in sys.argv[1].split(",")], [Path(path) for path in sys.argv[2:]])
