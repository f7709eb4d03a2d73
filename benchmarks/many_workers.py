"""Sixteen Dask workers on loopback give the results of one, also when some are killed.

It also gives the client's CPU time for each chunk, and from that the largest useful cluster.
"""

import json
import math
import tempfile
import threading
import time
from pathlib import Path

import xarray as xr
from cluster import started
from distributed import Client
from timing import GAUSS

import simharness

WORKERS, KILLED, TRIALS = 16, 4, 6_000_000


def _run(folder, **where):
    return simharness.run(GAUSS | {"trials": TRIALS}, folder, plots=False, **where)


def _chunks(folder):
    return len(list(folder.glob("trials.zarr/status/0*")))


def _kill_when_under_way(folder, workers):
    while _chunks(folder) < 4:
        time.sleep(0.05)
    for worker in workers:
        worker.kill()


def main(folder):
    start = time.process_time()
    alone = _run(folder / "one", workers=1)
    chunks = _chunks(folder / "one")
    work_s = (time.process_time() - start) / chunks
    file = folder / "scheduler.json"
    processes = [started("scheduler", "--port", "0", "--scheduler-file", file)]
    try:
        while not (file.exists() and file.read_text().endswith("}")):
            time.sleep(0.1)
        address = json.loads(file.read_text())["address"]
        line = ("worker", address, "--nthreads", "1", "--no-nanny")
        processes += [started(*line) for _ in range(WORKERS)]
        print("| Workers | Killed | Same as one | Client, ms a chunk | Workers it can feed |")
        print("|---" * 5 + "|")
        with Client(address) as client:
            client.wait_for_workers(WORKERS)
            for killed in (0, KILLED):
                out, start = folder / f"killed-{killed}", time.process_time()
                doomed = (out, processes[1 : 1 + killed])
                threading.Thread(target=_kill_when_under_way, args=doomed, daemon=True).start()
                results = _run(out, scheduler=client)
                client_s = (time.process_time() - start) / chunks
                xr.testing.assert_equal(results.summary, alone.summary)
                same = all(results.trials[x].equals(alone.trials[x]) for x in alone.trials)
                cells = [
                    WORKERS,
                    killed,
                    same,
                    f"{1000 * client_s:.1f}",
                    math.floor(work_s / client_s),
                ]
                print("|", " | ".join(map(str, cells)), "|", flush=True)
    finally:
        for process in processes:
            process.kill()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        main(Path(name))
