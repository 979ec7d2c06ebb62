"""These benchmarks try the methods on real people and their twins, and on repeated scans."""

from dataclasses import replace
from pathlib import Path

import disease
import numpy as np
import pandas as pd
import public
import studies
import yaml
from scipy.spatial import cKDTree
from sweep import rows

from wmdrift.core import axes
from wmdrift.core.image import Image
from wmdrift.io.archives import load_correspondences, load_maps
from wmdrift.io.images import load_labels
from wmdrift.io.series import save_series, scan_of
from wmdrift.io.tables import read_table, write_table
from wmdrift.io.tractograms import save_bundle
from wmdrift.prepare.series import load_series
from wmdrift.simulation import tracking
from wmdrift.study.init.scaffold import RECOMMENDED_STATISTICS

OUTPUT = Path("results/benchmark/people")  # so that the twins are registered once
WITH_AXES = [who for who in public.HELD_OUT if who != "psmdA"]
WITH_SERIES = ["canon", "prisma_ortho", "sag", "uih", "vanderbilt", "xa30"]


def measure(data):
    """Plant turns and thinning, in the study that `init` writes and with `vbm`."""
    settings = public.prepare(data, OUTPUT, WITH_AXES)
    settings["statistics"] = {"correction": "bh", "alpha": 0.05}
    settings["statistics"]["measures"] = ["fa", "axis", "thickness"]
    changes = {"radial": 0.2, "thinning": 0.25, "turn": 10}
    settings["validation"] = {"twins": 1, "changes": changes, "null_splits": 35}
    entries = {name: {"methods": [name]} for name in ("hdmm_guided", "tbss")}
    entries["vbm 6 mm"] = {"methods": ["vbm"], "vbm": {"smoothing": 6}}  # its best for axes
    places = []
    boards = []
    spreads = {}
    retest = sorted(data.glob("retest/*_tensor.nii.gz"))
    for name, entry in entries.items():
        entry_settings = settings | entry
        public.run(OUTPUT, entry_settings, "validation/twins.tsv")
        places.append(_table("twins_places").assign(method=name))
        boards.append(_table("twins").assign(method=name))
        spreads[name] = _spread(repeats(entry_settings, retest))
    for name in ("hdmm_guided", "tbss"):
        joined = repeats(settings | entries[name], retest, person="group")
        spreads[f"{name}, as one person"] = _spread(joined)
    write_table(OUTPUT / "places.tsv", pd.concat(places))
    for row in pd.concat(boards).itertuples():
        yield row.measure, f"{row.method} false", row.false_share
    yield from contest(pd.concat(places))
    for method, scores in spreads.items():
        yield from rows("retest", method, scores)
    fa_changes = []
    for pair in (retest[:2], retest[:2][::-1]):
        visits = repeats(settings | entries["hdmm_guided"], pair, person="group")
        fa_changes.append(np.diff(visits.scalars["fa"], axis=0))
    first, second = fa_changes
    yield "two visits swapped", "largest sum of FA changes", np.nanmax(np.abs(first + second))


def with_series(data):
    """Score the methods that match raw series or streamlines, in the people who have a series.

    Six are too few for a corrected test, so each is entered mirrored too. The callosum is tracked
    here, from each person's own tensors and labels.
    """
    folder = OUTPUT.with_name("people_series")
    folder.mkdir(parents=True, exist_ok=True)
    scans = {who: data / f"dwi/{who}_dwi.nii.gz" for who in WITH_SERIES}
    scans |= {f"{who}mirror": _mirror(path, folder / who) for who, path in scans.items()}
    sheet = pd.DataFrame({"participant_id": list(scans), "dwi": list(map(str, scans.values()))})
    write_table(folder / "participants.tsv", sheet.assign(group="all", format="fsl"))
    rois = {"white_matter": {"fa_threshold": 0.25, "components": 20000}}
    rois["callosum"] = {"labels": [3, 4, 5], "components": 1200}
    settings = {"space": "study", "spacing": 2, "rois": rois, "atlas": studies.atlas(data)}
    settings |= {"registration": "builtin", "hdmm_guided": public.GUIDED}
    settings |= {
        "methods": ["hdmm_guided", "tbss"],
        "statistics": yaml.safe_load(RECOMMENDED_STATISTICS),
    }
    changes = {kind: disease.LARGER[kind] for kind in disease.KINDS[:4]} | {"turn": 10}
    settings["validation"] = {"twins": 1, "changes": changes, "studies": 32}
    public.run(folder, settings, *(f"subjects/{who}/labels.nii.gz" for who in scans))
    tracked = [_track(folder / "out/subjects" / who, folder / f"{who}.tck") for who in scans]
    sheet = sheet.assign(group="all", format="fsl", bundle_callosum=tracked)
    write_table(folder / "participants.tsv", sheet)
    settings["methods"] += ["lor", "bundles"]
    for test in (disease.RECOMMENDED, 0.3):
        test_settings = settings | {"statistics": disease.tested(settings, test)}
        public.run(folder, test_settings, "validation/findings.tsv")
        board = read_table(folder / "out/validation/findings.tsv").query("kind == 'all'")
        for row in board.itertuples():
            case = f"{row.region}, levels {row.levels}"
            yield case, f"{disease.label(row.method, test)} found", row.found
    for roi in rois:
        tables = (folder / "out/validation/twins1").glob(f"*/{roi}/places.tsv")
        places = pd.concat(read_table(path).assign(method=path.parts[-3]) for path in tables)
        scores = contest(places.query("measure == planted != 'thickness'"))
        for case, quantity, value in scores:
            yield f"{roi} {case}", quantity, value


def _mirror(path, stem):
    """Write a series with left and right swapped, unless it is there; return its image."""
    image = stem.with_suffix(".nii.gz").absolute()
    if not image.exists():
        series = load_series(scan_of(path))
        flip = np.diag([-1.0, 1, 1, 1])
        directions = series.directions @ flip[:3, :3]
        save_series(stem, replace(series, affine=flip @ series.affine, directions=directions))
    return image


def _track(subject, path):
    """Track a participant's callosum, write it to `path`, and return the file's name."""
    labels = load_labels(subject / "labels.nii.gz")
    rng = np.random.default_rng(0)
    inside = Image(np.isin(labels.data, [3, 4, 5]), labels.affine).nonzero_points()
    seeds = rng.choice(inside, 1500) + rng.uniform(-1, 1, (1500, 3))
    tree = cKDTree(inside)
    maps = load_maps(subject / "scan/maps.npz")
    save_bundle(path, tracking.track(maps, seeds, lambda x: tree.query(x)[0] < 6))
    return path.name


def contest(places):
    """Score the methods at the places that all of them reach."""
    for (planted, measure), case_places in places.groupby(["planted", "measure"]):
        wide = case_places.pivot(index=["cohort", "place"], columns="method").dropna(
            subset=[("d", method) for method in set(case_places["method"])]
        )
        case = planted if planted == measure else f"{measure} where {planted} changed"
        yield case, "places", len(wide)
        for method in wide["d"]:
            d = wide["d"][method]
            recovered = wide["recovered"][method]
            scores = {"effect": wide["effect"][method].mean(), "mean d": d.mean()}
            if planted == measure:
                scores = {"d": np.exp(np.log(d.clip(lower=0.01)).mean())}
                scores |= {"recovered": recovered.mean(), "least recovered": recovered.min()}
                scores["places with 0.85"] = np.sum(recovered >= 0.85)
            yield from rows(case, method, scores)


def repeats(settings, scans, **statistics):
    """Project scans of one person onto the study."""
    lines = "".join(f"scan{k}\tone\t{path}\tfsl\n" for k, path in enumerate(scans))
    (OUTPUT / "retest.tsv").write_text("participant_id\tgroup\ttensor\tformat\n" + lines)
    output = f"retest{len(scans)}_joined" if statistics else f"retest{len(scans)}"
    retest_settings = {
        "participants": "retest.tsv",
        "output": output,
        "model": "out",
        "statistics": statistics,
    }
    result = f"{settings['methods'][0]}/white_matter/correspondences.npz"
    public.run(OUTPUT, settings | retest_settings, result)
    return load_correspondences(OUTPUT / output / result)


def _spread(correspondences):
    """Return the median spread of FA and of the axes over one person's scans."""
    in_every_scan = np.isfinite(correspondences.scalars["fa"]).all(axis=0)
    fa = correspondences.scalars["fa"][:, in_every_scan]
    axis = correspondences.spatial.aligned_axis[:, in_every_scan].astype(float)
    angles = np.degrees(axes.angle(axis, axes.mean_axis(axis)))
    return {
        "FA %": 100 * np.median(fa.std(axis=0, ddof=1) / fa.mean(axis=0)),
        "degrees": np.nanmedian(np.sqrt(np.sum(angles**2, axis=0) / (len(fa) - 1))),
    }


def _table(name):
    return read_table(OUTPUT / f"out/validation/{name}.tsv")
