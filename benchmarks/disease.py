"""Which method finds planted disease in whole studies of real, different people."""

from pathlib import Path

import cohorts
import pandas as pd

from wmdrift.io.tables import read_table, write_table
from wmdrift.simulation.changes import KINDS
from wmdrift.validation.scoreboard import draw_findings

KEPT = Path("results/benchmark/disease")  # so that the twins are registered once
SIZES = {name: kind.size for name, kind in KINDS.items() if kind.measure == "fa"}
# Four patients and five controls would find next to nothing at the usual sizes.
LARGER = {name: 2 * size for name, size in SIZES.items()} | {"lesions": 0.9}
OURS = "hdmm_guided"
ENTRIES = {  # each method's settings, where they are not those of `init`, and TFCE's E
    OURS: ("hdmm_guided", {}, (0.3, 0.5)),
    "core": ("hdmm_guided", {"readout": "core", "smoothing": 4.5}, (0.3, 0.5)),
    **{f"vbm {x:g} mm": ("vbm", {"smoothing": x}, (0.3, 0.5)) for x in (3, 4.5, 6)},
    "tbss": ("tbss", {}, (0.3, 0.5, 1)),
}


def held_out(data):
    """The people on whom no setting was chosen."""
    return contest(data, "held_out", cohorts.HELD_OUT, LARGER)


def everyone(data):
    """All fifteen people, who make studies of a more usual size."""
    return contest(data, "everyone", cohorts.HELD_OUT + cohorts.TUNING, SIZES)


def contest(data, name, people, sizes, entries=ENTRIES):
    """Score every entry at each E, and draw ours as `init` writes it beside each peer's best."""
    folder, boards = KEPT / name, []
    settings = cohorts.prepare(data, folder, people)
    settings["validation"] = {"twins": 3, "changes": sizes}
    for entry, (method, changed, powers) in entries.items():
        own = settings | {"methods": [method], method: settings.get(method, {}) | changed}
        for power in powers:
            statistics = settings["statistics"] | {"extent_power": power}
            cohorts.run(folder, own | {"statistics": statistics}, "validation/findings.tsv")
            board = read_table(folder / "out/validation/findings.tsv")
            boards.append(board.assign(family=method, method=f"{entry}, E = {power:g}"))
            write_table(folder / "boards.tsv", pd.concat(boards))
    board = pd.concat(boards)
    shown = [f"{OURS}, E = {settings['statistics']['extent_power']:g}"]
    for _, rows in board.query("kind == 'all' and family != @OURS").groupby("family"):
        shown += list(rows.sort_values("found").groupby("levels")["method"].last())
    caption = f"Planted changes that studies of {len(people)} different people find"
    draw_findings([KEPT / f"findings_{name}.png"], board[board["method"].isin(shown)], caption)
    for row in board.itertuples():
        scores = {"found": row.found, "stray": row.stray}
        if row.levels == "equal":
            scores |= {"FA recovered": row.recovered_fa, "MD recovered": row.recovered_md}
        for score, value in scores.items():
            if pd.notna(value):
                yield f"{row.kind}, levels {row.levels}", f"{row.method} {score}", value
