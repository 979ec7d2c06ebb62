"""Which method finds planted disease in whole studies of real, different people."""

from pathlib import Path

import pandas as pd
import public

from wmdrift.io.tables import read_table, write_table
from wmdrift.validation.scoreboard import draw_findings

KEPT = Path("results/benchmark/disease")  # so that the twins are registered once
KINDS = ("lesions", "radial", "thin_tract", "small_ball", "widespread", "atrophy")
# The sizes at which the better peer finds roughly half, with 7 + 8 people and with 4 + 5.
SIZES = dict(zip(KINDS, (0.6, 0.25, 0.3, 0.4, 0.04, 0.18), strict=True))
LARGER = dict(zip(KINDS, (0.9, 0.45, 0.5, 0.65, 0.06, 0.25), strict=True))
RECOMMENDED = "init's test"
ENTRIES = {  # each method's settings where they are not those of `init`, and its tests: TFCE's E
    "hdmm_guided": ("hdmm_guided", {}, (RECOMMENDED, 0.3, 0.5)),
    "vbm 1.5 mm": ("vbm", {"smoothing": 1.5}, (0.3,)),
    "vbm 3 mm": ("vbm", {"smoothing": 3}, (RECOMMENDED, 0.15, 0.3, 0.5)),
    "vbm 4.5 mm": ("vbm", {"smoothing": 4.5}, (0.3, 0.5)),
    "vbm 6 mm": ("vbm", {"smoothing": 6}, (0.3, 0.5)),
    "tbss": ("tbss", {}, (RECOMMENDED, 0.3, 0.5, 1)),
    "core": ("hdmm_guided", {"readout": "core", "smoothing": 4.5}, (0.3,)),
}


def held_out(data):
    """The nine people who are not among those of `public.TUNING`."""
    return contest(data, "held_out", public.HELD_OUT, LARGER, ENTRIES)


def everyone(data):
    """All fifteen people, who make studies of a more usual size. Only the leading entries run."""
    tests = {"hdmm_guided": (RECOMMENDED, 0.3), "vbm 3 mm": (RECOMMENDED, 0.3)}
    tests |= {"vbm 4.5 mm": (0.3, 0.5), "tbss": (0.3,)}
    entries = {name: (*ENTRIES[name][:2], own) for name, own in tests.items()}
    return contest(data, "everyone", public.HELD_OUT + public.TUNING, SIZES, entries)


def confirmation(data):
    """The nine again, with changes, places and splits that no choice of a setting has seen."""
    tests = {"hdmm_guided": (RECOMMENDED, 0.3), "vbm 3 mm": (RECOMMENDED, 0.3)}
    tests |= {"vbm 4.5 mm": (0.3,), "tbss": (RECOMMENDED, 0.3)}
    entries = {name: (*ENTRIES[name][:2], own) for name, own in tests.items()}
    return contest(data, "confirmation", public.HELD_OUT, LARGER, entries, seed=2026)


def contest(data, name, people, sizes, entries, seed=0):
    """Score every entry with each of its tests, and draw ours beside each peer's best."""
    folder, boards = KEPT / name, []
    settings = public.prepare(data, folder, people)
    settings |= {"validation": {"twins": 3, "changes": sizes}, "seed": seed}
    for entry, (method, changed, tests) in entries.items():
        own = settings | {"methods": [method], method: settings.get(method, {}) | changed}
        for test in tests:
            statistics = settings["statistics"] | {"permutations": 100}
            if test != RECOMMENDED:
                statistics |= {"extent_power": test, "scales": [0], "variance_smoothing": 0}
                statistics |= {"least_height": 0, "weigh_scans": False}
            public.run(folder, own | {"statistics": statistics}, "validation/findings.tsv")
            label = f"{entry}, {test}" if test == RECOMMENDED else f"{entry}, E = {test:g}"
            board = read_table(folder / "out/validation/findings.tsv")
            boards.append(board.assign(family=method, method=label))
            write_table(folder / "boards.tsv", pd.concat(boards))
    return summarise(pd.concat(boards), KEPT / f"findings_{name}.png", len(people))


def summarise(board, picture, people):
    shown = [label for label in board["method"] if RECOMMENDED in label]
    peers = board.query("kind == 'all' and family != 'hdmm_guided' and method not in @shown")
    shown += list(peers.sort_values("found").groupby(["family", "levels"])["method"].last())
    caption = f"Planted changes that studies of {people} different people find"
    draw_findings([picture], board[board["method"].isin(shown)], caption)
    for row in board.itertuples():
        scores = {"found": row.found, "stray": row.stray}
        if row.levels == "equal" and row.method.endswith("E = 0.3"):  # no test changes these
            scores |= {"FA recovered": row.recovered_fa, "MD recovered": row.recovered_md}
        for score, value in scores.items():
            if pd.notna(value):
                yield f"{row.kind}, levels {row.levels}", f"{row.method} {score}", value
