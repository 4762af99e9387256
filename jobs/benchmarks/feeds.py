"""The measure of nights.py on further feeds and further faults, most of them in small files.

    python jobs/benchmarks/feeds.py [--seeds 1]

The feeds are those of nights.py thinned to 20 to 50 rows a night, tables of $BP_DASK_DATA/tables
cut into nights, and generated posts. Half of the faults are those of nights.py; the others touch
text, formats and signs. A seed takes about a minute.
"""

import argparse
import datetime
import tempfile
from pathlib import Path

import nights
import numpy as np
import pandas as pd
from common import data_folder

NIGHTS = 80
# Each table's rows a night, and the column that orders them; without one they are shuffled.
TABLES = {
    "taxis": (80, "pickup"),
    "gafa_stock": (40, "Date"),
    "txhousing": (46, "date"),
    "Weather": (35, "date"),
    "PitchingPost": (60, "yearID"),
    "ames": (35, None),
    "loans_full_schema": (120, None),
    "diamonds": (600, None),
}
FAULTS = {
    "wrong encoding": "foreign",
    "nan for a value": "text",
    "another's content": "text",
    "upper case": "text",
    "translated level": "category",
    "markup": "text",
    "date format": "date",
    "sign": "number",
    "pounds for kilograms": "number",
    "unit in the cell": "number",
    "renamed column": "full",
}


def read(path):
    return pd.read_csv(path, dtype=str, keep_default_na=False)


def thinned(path, rng):
    feed = read(path)
    days = feed.groupby(feed.night.astype(int))
    picks = (day.sample(min(rng.integers(20, 51), len(day)), random_state=rng) for _, day in days)
    return pd.concat(picks).sort_index()


def cut(path, rows, order, rng):
    table = read(path)
    table = (
        table.sort_values(order, kind="stable") if order else table.sample(frac=1, random_state=rng)
    )
    table = table[-rows * NIGHTS :]
    return table.assign(night=np.arange(len(table)) // rows)


SYLLABLES = "ge be ver schaft ung lich ter stadt wahl mi ra na ko sen da grü län"


def posts(rng):
    """Like scraped links: titles, addresses and outlets, with a long tail of each."""
    words = ["".join(rng.choice(SYLLABLES.split(), rng.integers(1, 5))) for _ in range(5000)]
    night = np.repeat(np.arange(NIGHTS), rng.integers(20, 51, NIGHTS))

    def texts(low, high, gaps=0.0):
        sizes = rng.integers(low, high, len(night))
        made = [" ".join(words[i % 5000] for i in rng.zipf(1.2, size)) for size in sizes]
        return np.where(rng.random(len(night)) < gaps, "", [text.capitalize() for text in made])

    outlets = [words[100 + rank % 300] for rank in rng.zipf(1.6, len(night))]
    moments = pd.Timestamp("2026-01-01") + pd.to_timedelta(night + rng.random(len(night)), "D")
    titles = texts(3, 12)
    paths = [title.lower().replace(" ", "-").encode("ascii", "ignore").decode() for title in titles]
    columns = {
        "id": rng.permutation(10**6)[: len(night)],
        "page": rng.choice(words[:7], len(night)),
        "posted": moments.strftime("%Y-%m-%d %H:%M:%S"),
        "outlet": outlets,
        "url": [
            f"https://{outlet}.example/{path}" for outlet, path in zip(outlets, paths, strict=True)
        ],
        "title": titles,
        "text": texts(10, 200, gaps=0.1),
        "type": rng.choice(["article", "video", "website"], len(night), p=[0.85, 0.1, 0.05]),
        "likes": np.floor(rng.lognormal(4, 1.8, len(night))).astype(int),
        "comments": rng.geometric(0.1, len(night)) - 1,
    }
    return pd.DataFrame(columns | {"night": night})


def write_feeds(folder):
    rng = np.random.default_rng(0)
    for path in sorted(data_folder().glob("feeds/*.csv*")):
        thinned(path, rng).to_csv(folder / f"small {path.name.split('.')[0]}.csv", index=False)
    for name, (rows, order) in TABLES.items():
        table = cut(data_folder() / "tables" / f"{name}.csv", rows, order, rng)
        table.to_csv(folder / f"{name}.csv", index=False)
    posts(rng).to_csv(folder / "posts.csv", index=False)
    return sorted(folder.glob("*.csv"))


def column_types(feed, plain=nights.column_types):
    types = plain(feed)
    worded = [name for name, cells in feed.items() if cells.str.contains("[a-z]{3}").mean() > 0.8]
    foreign = [name for name in worded if (~feed[name].map(str.isascii)).mean() > 0.3]
    return types | {"text": worded * (len(worded) > 1), "foreign": foreign}


def spoil(kind, table, name, types, yesterday, rng, plain=nights.spoil):
    if kind not in FAULTS:
        return plain(kind, table, name, types, yesterday, rng)
    if kind == "renamed column":
        return table.rename(columns={name: f"{name}_new"}), [name]
    table, cells = table.copy(), table[name]
    numbers = pd.to_numeric(cells, errors="coerce")
    share, wrong = {
        "wrong encoding": lambda: (
            0.4,
            cells.map(lambda t: t.encode().decode("cp1252", "replace")),
        ),
        "nan for a value": lambda: (0.15, "nan"),
        "another's content": lambda: (
            0.5,
            table[rng.choice([n for n in types["text"] if n != name])],
        ),
        "upper case": lambda: (0.5, cells.str.upper()),
        "translated level": lambda: (0.25, cells.replace(top := cells.mode()[0], top[::-1] + "e")),
        "markup": lambda: (0.2, "<p>" + cells + "</p>"),
        "date format": lambda: (
            1,
            cells.str.replace(r"^(\d+)-(\d+)-(\d+)", r"\3/\2/\1", regex=True),
        ),
        "sign": lambda: (0.3, (-numbers).map("{:.10g}".format)),
        "pounds for kilograms": lambda: (1, (numbers * 2.2046).map("{:.6g}".format)),
        "unit in the cell": lambda: (0.2, cells + " pcs"),
    }[kind]()
    table[name] = cells.mask((rng.random(len(table)) < share) & (cells != ""), wrong)
    return table, [name]


def with_more_faults():
    nights.KINDS |= FAULTS
    nights.column_types, nights.spoil = column_types, spoil


def measure(path, seed):
    """As in nights.py, but with one first scan of all the nights, which judges them in order."""
    from bp_dask import scan

    with tempfile.TemporaryDirectory() as folder:
        truth = {}
        for night, (table, kind, columns) in enumerate(nights.replay(path, seed)):
            name = f"feed-{nights.FIRST_DAY + datetime.timedelta(night)}.csv"
            table.to_csv(Path(folder, name), index=False)
            truth[name] = kind, columns
        found = scan(f"{folder}/*.csv", out=Path(folder, "store"), workers=0).incidents()
    for name, (kind, columns) in truth.items():
        told = found[found.dataset == name]
        named = bool(set(told.column) & set(columns)) if columns and len(told) else None
        yield (path.stem, kind, len(told) > 0, named), told


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=1)
    seeds = range(parser.parse_args().seeds)
    with_more_faults()
    with tempfile.TemporaryDirectory() as folder:
        paths = write_feeds(Path(folder))
        pairs = [pair for path in paths for seed in seeds for pair in measure(path, seed)]
    rows, incidents = zip(*pairs, strict=True)
    nights.report(pd.DataFrame(rows, columns=["feed", "kind", "alarm", "named"]), incidents)
