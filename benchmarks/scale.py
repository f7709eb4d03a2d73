"""Time and peak memory against the size of a run. The largest takes 6 GB of temporary disk."""

from timing import GAUSS, campaign

SIZES = ((1, 10**6), (1, 10**7), (1, 10**8), (10, 10), (100, 10), (100, 1000))

if __name__ == "__main__":
    print("| Cells | Trials in each | Seconds | Peak MB |\n|---|---|---|---|")
    for side, trials in SIZES:
        axes = {"spacing_s": (100, 900), "noise_arcsec": (0.01, 1)} if side > 1 else {}
        sweep = {
            f"observations.{key}": {"from": a, "to": b, "steps": side}
            for key, (a, b) in axes.items()
        }
        seconds, megabytes = campaign(GAUSS | {"trials": trials, "sweep": sweep})
        print(f"| {side**2:,} | {trials:,} | {seconds:.0f} | {megabytes:.0f} |", flush=True)
