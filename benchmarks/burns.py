"""How often reconstruct is right on random arcs of each kind. Give a count for more or fewer."""

import sys
import time
from pathlib import Path

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from random_burns import KINDS, random_fault

if __name__ == "__main__":
    count = int(sys.argv[1]) if sys.argv[1:] else 50
    print("| Kind | Right | Slowest, s |\n|---|---|---|")
    random_fault("geo-brake", count)  # to compile
    for kind in KINDS:
        right, slowest = 0, 0.0
        for seed in range(count):
            start = time.perf_counter()
            if fault := random_fault(kind, seed):
                print(f"{kind} {seed}: {fault}", file=sys.stderr)
            right, slowest = right + (not fault), max(slowest, time.perf_counter() - start)
        print(f"| {kind} | {right} of {count} | {slowest:.1f} |", flush=True)
