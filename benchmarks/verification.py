"""The whole suite on each built-in solver, or on those named, over fresh seeds, with its time.

Usage: python benchmarks/verification.py [SEEDS [FIRST_SEED [SOLVER ...]]]
"""

import secrets
import sys
import tempfile
import time

import simharness
from simharness.solvers.registry import BUILT_IN


def failures(solver, seed, folder):
    for check in simharness.checks(solver, seed=seed, out=folder):
        try:
            check()
        except AssertionError as error:
            yield f"  seed {seed}, {check.name}: {str(error).partition('. ')[0]}"


def main(count="1", first=None, *solvers):
    first = secrets.randbelow(10**6) if first is None else int(first)
    seeds, status = range(first, first + int(count)), 0
    print(f"Seeds {seeds[0]} to {seeds[-1]}")
    for solver in solvers or BUILT_IN:
        start = time.perf_counter()
        with tempfile.TemporaryDirectory() as folder:
            failed = [line for seed in seeds for line in failures(solver, seed, folder)]
        each_s = (time.perf_counter() - start) / len(seeds)
        print(f"{solver}: {len(failed)} failed checks, {each_s:.1f} s a suite", *failed, sep="\n")
        status |= bool(failed)
    return status


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
