"""Counts the hits and misses of some reads with pycachesim.

Argument: a JSON file with a list of cases. Each has `levels`, the first level first, as
[sets, ways, line, policy]; and `reads`, as addresses. Prints [hits, misses] for each level of each case.
"""

import json
import sys
from pathlib import Path

from cachesim import Cache, CacheSimulator, MainMemory


def count(case: dict) -> list[list[int]]:
    memory, caches = MainMemory(), []
    for number, (sets, ways, line, policy) in reversed(list(enumerate(case["levels"]))):
        below = caches[0] if caches else None
        caches.insert(0, Cache(f"L{number}", sets, ways, line, policy, load_from=below, store_to=below))
    memory.load_to(caches[-1])
    memory.store_from(caches[-1])
    simulator = CacheSimulator(caches[0], memory)
    for address in case["reads"]:
        simulator.load(address, length=1)
    return [[cache.stats()["HIT_count"], cache.stats()["MISS_count"]] for cache in caches]


print(json.dumps([count(case) for case in json.loads(Path(sys.argv[1]).read_text())]))
