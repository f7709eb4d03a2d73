"""The share of small planted faults that the tests catch, on a sample that Cosmic Ray makes.

    python benchmarks/mutation.py [FAULTS_IN_EACH_PART] [SEED] [PART ...]

Without a seed it draws a new one. Each fault is planted in a copy of the project, and is caught if
its part's tests fail or take five times too long. Only functions are changed, and only in ways that
still run, since a crash is caught by any test. Survivors are printed as diffs.
"""

import difflib
import os
import random
import secrets
import shutil
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from cosmic_ray.ast import ast_nodes, get_ast
from cosmic_ray.mutating import mutate_code
from cosmic_ray.plugins import get_operator

from simharness.processes import all_cores

ROOT = Path(__file__).parents[1]
#: Each part's source, and its tests.
PARTS = {
    "judge": ("campaigns/analysis/judge.py", "campaigns/test_judge.py report/test_answers.py"),
    "scores": (
        "campaigns/scoring/[ae]*.py",
        "campaigns/test_scores.py campaigns/test_arcs.py verification/test_faults.py",
    ),
    "suite": ("verification/*.py", "verification/test_faults.py verification/test_suite.py"),
    "tracker": (
        "estimator/tracking/*.py",
        "estimator/test_tracker.py estimator/test_link.py commands/test_catalogue.py",
    ),
    "catalogue": (
        "api/keeping/*.py api/update.py formats/database/*.py",
        "commands/test_catalogue.py",
    ),
    "readers": ("formats/observations/*.py formats/orbits/*.py", "formats"),
    "histories": ("estimator/history/*.py", "estimator/test_histories.py"),
}
OPERATORS = [
    *(f"ReplaceBinaryOperator_{x}" for x in ("Add_Sub", "Sub_Add", "Mul_Div", "Div_Mul")),
    *(f"ReplaceComparisonOperator_{x}" for x in ("Lt_Gt", "Gt_Lt", "LtE_Gt", "GtE_Lt", "Eq_NotEq")),
    *("ReplaceUnaryOperator_Delete_USub", "ReplaceAndWithOr", "ReplaceOrWithAnd", "AddNot"),
]
SLOWEST = 5


def places(patterns):
    """Each file, operator and count of its occurrence, for the faults within functions."""
    paths = (x for pattern in patterns.split() for x in sorted(ROOT.glob(f"simharness/{pattern}")))
    for path in paths:
        nodes = list(ast_nodes(get_ast(path.read_text("utf-8"))))
        for name in OPERATORS:
            operator = get_operator(f"core/{name}")()
            found = [node for node in nodes for _ in operator.mutation_positions(node)]
            for occurrence, node in enumerate(found):
                if node.search_ancestor("funcdef"):
                    yield path, operator, occurrence


def passes(tests, seconds=None, path=None, text=None):
    """Whether the tests pass in time, with this text in the place of that file."""
    with tempfile.TemporaryDirectory() as copy:
        for name in ("simharness", "tests", "docs", "examples"):
            shutil.copytree(ROOT / name, Path(copy, name), symlinks=True)
        shutil.copy(ROOT / "pyproject.toml", copy)
        if path:
            Path(copy, path.relative_to(ROOT)).write_text(text, "utf-8")
        line = [sys.executable, "-m", "pytest", "-xq", *(f"tests/{x}" for x in tests.split())]
        own = os.environ | {"PYTHONPATH": copy}
        try:
            done = subprocess.run(line, cwd=copy, env=own, capture_output=True, timeout=seconds)
        except subprocess.TimeoutExpired:
            return False
        return done.returncode == 0


def caught(part, count, seed):
    source, tests = PARTS[part]
    start = time.perf_counter()
    if not passes(tests):
        sys.exit(f"the tests of the {part} fail with no fault")
    seconds = SLOWEST * (time.perf_counter() - start)

    def is_caught(place):
        path, operator, occurrence = place
        before = path.read_text("utf-8")
        after = mutate_code(before, operator, occurrence)
        if survives := passes(tests, seconds, path, after):
            lines = difflib.unified_diff(before.splitlines(), after.splitlines(), n=0)
            print(path.relative_to(ROOT), *list(lines)[2:], sep="\n", file=sys.stderr, flush=True)
        return not survives

    with ThreadPoolExecutor(all_cores()) as pool:
        return sum(pool.map(is_caught, random.Random(seed).sample(list(places(source)), count)))


if __name__ == "__main__":
    given = sys.argv[1:]
    count, seed = (
        int(given[0]) if given else 20,
        int(given[1]) if given[1:] else secrets.randbelow(10**6),
    )
    print(f"Seed {seed}\n\n| Part | Faults | Caught |\n|---|---|---|")
    for part in given[2:] or PARTS:
        print(f"| {part} | {count} | {caught(part, count, seed)} |", flush=True)
