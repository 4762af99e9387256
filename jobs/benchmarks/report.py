"""The HTML report of 1,000 datasets: time to write, size, and response in headless Chromium.

python jobs/benchmarks/report.py [--datasets N]
"""

import argparse
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from common import machine, print_table

from bp_dask import scan

ROWS, COLUMNS, NIGHTS = 600, 12, 3
# Each is timed in the page, from the event until the browser has painted the outcome.
ACTIONS = {
    "Open a cause": "document.querySelector('article .group summary').click()",
    "Sort by name": "document.querySelector('#table th button').click()",
    "Next page": "document.querySelector('.pager button:last-child').click()",
    "Filter by name": "const box = document.getElementById('search'); box.value = '7'; "
    "box.dispatchEvent(new Event('input'))",
}
TIMED = """async () => {{
    const start = performance.now();
    {action};
    await new Promise((done) => requestAnimationFrame(() => setTimeout(done)));
    return performance.now() - start;
}}"""


def write_table(path: Path, rng: np.random.Generator) -> None:
    """Enough rows and outliers to fill every plot and list of a dataset's section."""
    X = rng.normal(100, 10, (ROWS, COLUMNS))
    X[rng.choice(ROWS, 20), rng.choice(COLUMNS, 20)] += rng.uniform(80, 200, 20)
    frame = pd.DataFrame(X.round(2), columns=[f"measurement_{n}" for n in range(COLUMNS)])
    frame.insert(0, "order", [f"ORD-{n:010d}" for n in rng.integers(10**10, size=ROWS)])
    frame.to_csv(path, index=False)


def make_store(folder: Path, datasets: int) -> Path:
    """Scan for some nights; a fifth of the files change each night."""
    rng, data = np.random.default_rng(0), folder / "data"
    data.mkdir()
    for night in range(NIGHTS):
        for number in range(0, datasets, 5 if night else 1):
            write_table(data / f"orders-of-shop-{number:04d}.csv", rng)
        results = scan(data, folder / "store", id="order")
        if results.record["failed"]:
            raise SystemExit(f"Some datasets failed: {results}")
    return folder / "store"


def in_browser(file: Path, datasets: int) -> list[list[str]]:
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if program is None:
        return [["In a browser", "not measured: no chromium on the PATH"]]
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=program).new_page()
        began = time.perf_counter()
        page.goto(file.as_uri())
        page.wait_for_selector("#strong svg")
        rows = [["Open", f"{time.perf_counter() - began:.2f} s"]]
        for name, action in ACTIONS.items():
            rows.append([name, f"{page.evaluate(TIMED.format(action=action)):.0f} ms"])
        whole = page.evaluate("data.datasets.map((d) => d.detail?.causes.map((c) => !!c.body))")
    causes = [has_rows for each in whole for has_rows in each or ()]
    return [
        ["Datasets with their causes", f"{len(whole) - whole.count(None):,} of {datasets:,}"],
        ["Causes with rows and a plot", f"{sum(causes):,} of {len(causes):,}"],
        *rows,
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--datasets", type=int, default=1000, help="at least 20")
    datasets = parser.parse_args().datasets
    with tempfile.TemporaryDirectory() as folder:
        store = make_store(Path(folder), datasets)
        began = time.perf_counter()
        command = [sys.executable, "-m", "bp_dask", "report", store]
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
        rows = [
            ["Write, with start-up (target: 60 s)", f"{time.perf_counter() - began:.1f} s"],
            ["Size (target: 15 MB)", f"{(store / 'report.html').stat().st_size / 1e6:.1f} MB"],
            *in_browser(store / "report.html", datasets),
        ]
    print(f"{machine()}\n\n{datasets:,} datasets of {ROWS} x {COLUMNS}, {NIGHTS} runs\n")
    print_table(["Report", "Measured"], rows)


if __name__ == "__main__":
    main()
