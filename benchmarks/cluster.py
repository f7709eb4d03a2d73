"""The CPU time of a real Dask scheduler, its client and two workers, all on loopback."""

import json
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil
from timing import GAUSS, campaign

TRIALS, WORKERS = 300_000_000, 2
DASK = (sys.executable, "-m", "dask")
LOOPBACK = ("--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard")


def started(*line):
    return psutil.Popen([*DASK, *line, *LOOPBACK], stderr=subprocess.DEVNULL)


def seconds(scheduler, workers):
    """So far: of the clients that have ended, the scheduler, and the workers."""
    ended = resource.getrusage(resource.RUSAGE_CHILDREN)
    own = [x.cpu_times().user + x.cpu_times().system for x in (scheduler, *workers)]
    return ended.ru_utime + ended.ru_stime, own[0], sum(own[1:])


def main(file, trials):
    processes = [started("scheduler", "--port", "0", "--scheduler-file", file)]
    try:
        while not (file.exists() and file.read_text().endswith("}")):
            time.sleep(0.1)
        address = json.loads(file.read_text())["address"]
        processes += [
            started("worker", address, "--nthreads", "1", "--no-nanny") for _ in range(WORKERS)
        ]
        print("| Trials | Client, s | Scheduler, s | Workers, s | Share |\n" + "|---" * 5 + "|")
        for count in (10_000, trials):  # the first is mostly the cost of starting
            before = seconds(processes[0], processes[1:])
            campaign(GAUSS | {"trials": count}, "--scheduler", address, "--no-plots")
            after = seconds(processes[0], processes[1:])
            client, scheduler, workers = (b - a for a, b in zip(before, after, strict=True))
            share = f"{100 * (client + scheduler) / workers:.2f} %"
            print(
                f"| {count:,} | {client:.1f} | {scheduler:.1f} | {workers:.1f} | {share} |",
                flush=True,
            )
    finally:
        for process in processes:
            process.kill()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(Path(folder, "scheduler.json"), int(sys.argv[1]) if sys.argv[1:] else TRIALS)
