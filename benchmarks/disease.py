"""These benchmarks ask which method finds planted disease in studies of real, different people."""

from itertools import product
from pathlib import Path

import pandas as pd
import public
import yaml

from wmdrift.io.tables import read_table, write_table
from wmdrift.io.yaml_text import read_yaml
from wmdrift.study.init.scaffold import RECOMMENDED_STATISTICS
from wmdrift.validation.scoreboard import draw_findings

OUTPUT = Path("results/benchmark/disease")  # so that the twins are registered once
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
    """Score the methods on the nine people who are not among those of `public.TUNING`."""
    return contest(data, "held_out", public.HELD_OUT, LARGER, ENTRIES)


def everyone(data):
    """Score the leading entries on all fifteen people, who make studies of a more usual size."""
    tests = {"hdmm_guided": (RECOMMENDED, 0.3), "vbm 3 mm": (RECOMMENDED, 0.3)}
    tests |= {"vbm 4.5 mm": (0.3, 0.5), "tbss": (RECOMMENDED, 0.3)}
    return contest(data, "everyone", public.HELD_OUT + public.TUNING, SIZES, _entries_with(tests))


def participants(data):
    """Score our method and each peer's best on the fifteen's changes, in smaller studies."""
    tests = {"hdmm_guided": (RECOMMENDED,), "vbm 3 mm": (0.3,), "tbss": (0.3,)}
    plans = [{"changes": SIZES, "studies": 16, "study_size": size} for size in (8, 10, 12, 15)]
    settings = public.prepare(data, OUTPUT / "everyone", public.HELD_OUT + public.TUNING)
    board = pd.concat(boards(OUTPUT / "everyone", settings, _entries_with(tests), plans))
    for row in board.query("kind == 'all'").itertuples():
        yield f"{row.study_size} people, levels {row.levels}", f"{row.method} found", row.found


def confirmation(data):
    """Score the nine again, with changes, places and splits that chose no setting."""
    tests = {"hdmm_guided": (RECOMMENDED, 0.3), "vbm 3 mm": (RECOMMENDED, 0.3)}
    tests |= {"vbm 4.5 mm": (0.3,), "tbss": (RECOMMENDED, 0.3)}
    return contest(data, "confirmation", public.HELD_OUT, LARGER, _entries_with(tests), seed=2026)


def phantom():
    """Plant a faint loss in copies of the phantom, the only scan that has the shells for `hydi`."""
    folder = OUTPUT / "phantom"
    example = Path(__file__).parents[1] / "config/all_methods.yaml"
    folder.mkdir(parents=True, exist_ok=True)
    settings = read_yaml(example) | {
        "output": "out",
        "statistics": yaml.safe_load(RECOMMENDED_STATISTICS),
    }
    settings |= {"participants": str(example.with_suffix(".tsv")), "hdmm_guided": public.GUIDED}
    settings["methods"] = ["hdmm_guided", "tbss", "bundles", "lor", "hydi"]
    settings["validation"]["fa_drops"] = [0.04]
    for test in (RECOMMENDED, 0.3):
        test_settings = settings | {"statistics": tested(settings, test)}
        public.run(folder, test_settings, "validation/scoreboard.tsv")
        for row in read_table(folder / "out/validation/scoreboard.tsv").itertuples():
            yield row.region, f"{label(row.method, test)} power", row.power
            yield row.region, f"{label(row.method, test)} false share", row.false_share


def _entries_with(tests):
    """Return the entries that `tests` names, with those tests in place of their usual ones."""
    return {name: (*ENTRIES[name][:2], entry_tests) for name, entry_tests in tests.items()}


def contest(data, name, people, sizes, entries, seed=0):
    """Score every entry with each of its tests, and draw ours beside each peer's best."""
    settings = public.prepare(data, OUTPUT / name, people) | {"seed": seed}
    board = pd.concat(boards(OUTPUT / name, settings, entries, [{"changes": sizes}]))
    write_table(OUTPUT / name / "boards.tsv", board)
    return summarise(board, OUTPUT / f"findings_{name}.png", len(people))


def boards(folder, settings, entries, plans):
    """Give the findings of each entry, with each of its tests and each `validation` in `plans`."""
    for entry, (method, changed, tests) in entries.items():
        entry_settings = settings | {
            "methods": [method],
            method: settings.get(method, {}) | changed,
        }
        for test, plan in product(tests, plans):
            entry_settings |= {
                "statistics": tested(settings, test),
                "validation": {"twins": 3} | plan,
            }
            public.run(folder, entry_settings, "validation/findings.tsv")
            board = read_table(folder / "out/validation/findings.tsv")
            named = board.assign(family=method, method=label(entry, test))
            yield named.assign(study_size=plan.get("study_size"))


def label(entry, test):
    return f"{entry}, {test}" if test == RECOMMENDED else f"{entry}, E = {test:g}"


def tested(settings, test):
    """Return the study's `statistics` with the test that `init` writes, or TFCE with E = `test`."""
    plain_tfce = {"scales": [0], "variance_smoothing": 0, "least_height": 0, "weigh_scans": False}
    changed = {} if test == RECOMMENDED else plain_tfce | {"extent_power": test}
    return settings["statistics"] | {"permutations": 100} | changed


def summarise(board, picture, people):
    """Draw the recommended tests beside each peer's best, and yield every entry's scores."""
    shown = [name for name in board["method"] if RECOMMENDED in name]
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
