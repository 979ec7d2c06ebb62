"""The methods on real, different people and their twins, and on repeated scans of one person."""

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
from wmdrift.study.init.scaffold import TEST

KEPT = Path("results/benchmark/people")  # so that the twins are registered once
WITH_AXES = [who for who in public.HELD_OUT if who != "psmdA"]
WITH_SERIES = ["canon", "prisma_ortho", "sag", "uih", "vanderbilt", "xa30"]


def measure(data):
    """Plant turns and thinning, in the study that `init` writes and with `vbm`."""
    settings = public.prepare(data, KEPT, WITH_AXES)
    settings["statistics"] = {"correction": "bh", "alpha": 0.05}
    settings["statistics"]["measures"] = ["fa", "axis", "thickness"]
    changes = {"radial": 0.2, "thinning": 0.25, "turn": 10}
    settings["validation"] = {"twins": 1, "changes": changes, "null_splits": 35}
    entries = {name: {"methods": [name]} for name in ("hdmm_guided", "tbss")}
    entries["vbm 6 mm"] = {"methods": ["vbm"], "vbm": {"smoothing": 6}}  # its best for axes
    places, boards, spreads = [], [], {}
    retest = sorted(data.glob("retest/*_tensor.nii.gz"))
    for name, entry in entries.items():
        own = settings | entry
        public.run(KEPT, own, "validation/twins.tsv")
        places.append(_table("twins_places").assign(method=name))
        boards.append(_table("twins").assign(method=name))
        spreads[name] = _spread(repeats(own, retest))
    for name in ("hdmm_guided", "tbss"):
        joined = repeats(settings | entries[name], retest, person="group")
        spreads[f"{name}, as one person"] = _spread(joined)
    write_table(KEPT / "places.tsv", pd.concat(places))
    for row in pd.concat(boards).itertuples():
        yield row.measure, f"{row.method} false", row.false_share
    yield from contest(pd.concat(places))
    for method, scores in spreads.items():
        yield from rows("retest", method, scores)
    first, second = (
        np.diff(
            repeats(settings | entries["hdmm_guided"], pair, person="group").scalars["fa"], axis=0
        )
        for pair in (retest[:2], retest[1::-1])
    )
    yield "two visits swapped", "largest sum of FA changes", np.nanmax(np.abs(first + second))


def with_series(data):
    """The methods that match on raw series or on streamlines, in the people who have a series.

    Six are too few for a corrected test, so each is entered mirrored too. The callosum is tracked
    here, from each person's own tensors and labels.
    """
    folder = KEPT.with_name("people_series")
    folder.mkdir(parents=True, exist_ok=True)
    scans = {who: data / f"dwi/{who}_dwi.nii.gz" for who in WITH_SERIES}
    scans |= {f"{who}mirror": _mirror(path, folder / who) for who, path in scans.items()}
    sheet = pd.DataFrame({"participant_id": list(scans), "dwi": list(map(str, scans.values()))})
    write_table(folder / "participants.tsv", sheet.assign(group="all", format="fsl"))
    rois = {"white_matter": {"fa_threshold": 0.25, "components": 20000}}
    rois["callosum"] = {"labels": [3, 4, 5], "components": 1200}
    settings = {"space": "study", "spacing": 2, "rois": rois, "atlas": studies.atlas(data)}
    settings |= {"registration": "builtin", "hdmm_guided": public.GUIDED}
    settings |= {"methods": ["hdmm_guided", "tbss"], "statistics": yaml.safe_load(TEST)}
    changes = {kind: disease.LARGER[kind] for kind in disease.KINDS[:4]} | {"turn": 10}
    settings["validation"] = {"twins": 1, "changes": changes, "studies": 32}
    public.run(folder, settings, *(f"subjects/{who}/labels.nii.gz" for who in scans))
    tracked = [_track(folder / "out/subjects" / who, folder / f"{who}.tck") for who in scans]
    sheet = sheet.assign(group="all", format="fsl", bundle_callosum=tracked)
    write_table(folder / "participants.tsv", sheet)
    settings["methods"] += ["lor", "bundles"]
    for test in (disease.RECOMMENDED, 0.3):
        own = settings | {"statistics": disease.tested(settings, test)}
        public.run(folder, own, "validation/findings.tsv")
        board = read_table(folder / "out/validation/findings.tsv").query("kind == 'all'")
        for row in board.itertuples():
            case = f"{row.region}, levels {row.levels}"
            yield case, f"{disease.label(row.method, test)} found", row.found
    for roi in rois:
        tables = (folder / "out/validation/twins1").glob(f"*/{roi}/places.tsv")
        places = pd.concat(read_table(path).assign(method=path.parts[-3]) for path in tables)
        scores = contest(places.query("measure == planted != 'thickness'"))
        yield from ((f"{roi} {case}", *rest) for case, *rest in scores)


def _mirror(path, stem):
    """Write a series with left and right swapped, unless it is there; return its image."""
    if not (image := stem.with_suffix(".nii.gz").absolute()).exists():
        series, flip = load_series(scan_of(path)), np.diag([-1.0, 1, 1, 1])
        directions = series.directions @ flip[:3, :3]
        save_series(stem, replace(series, affine=flip @ series.affine, directions=directions))
    return image


def _track(subject, path):
    labels, rng = load_labels(subject / "labels.nii.gz"), np.random.default_rng(0)
    inside = Image(np.isin(labels.data, [3, 4, 5]), labels.affine).nonzero_points()
    seeds, tree = rng.choice(inside, 1500) + rng.uniform(-1, 1, (1500, 3)), cKDTree(inside)
    maps = load_maps(subject / "scan/maps.npz")
    save_bundle(path, tracking.track(maps, seeds, lambda x: tree.query(x)[0] < 6))
    return path.name


def contest(places):
    """Score the methods at the places that all of them reach."""
    for (planted, measure), own in places.groupby(["planted", "measure"]):
        wide = own.pivot(index=["cohort", "place"], columns="method").dropna(
            subset=[("d", method) for method in set(own["method"])]
        )
        case = planted if planted == measure else f"{measure} where {planted} changed"
        yield case, "places", len(wide)
        for method in wide["d"]:
            d, recovered = wide["d"][method], wide["recovered"][method]
            scores = {"effect": wide["effect"][method].mean(), "mean d": d.mean()}
            if planted == measure:
                scores = {"d": np.exp(np.log(d.clip(lower=0.01)).mean())}
                scores |= {"recovered": recovered.mean(), "least recovered": recovered.min()}
                scores["places with 0.85"] = np.sum(recovered >= 0.85)
            yield from rows(case, method, scores)


def repeats(settings, scans, **statistics):
    """Project scans of one person onto the study."""
    lines = "".join(f"scan{k}\tone\t{path}\tfsl\n" for k, path in enumerate(scans))
    (KEPT / "retest.tsv").write_text("participant_id\tgroup\ttensor\tformat\n" + lines)
    output = f"retest{len(scans)}{'_joined' * bool(statistics)}"
    own = {"participants": "retest.tsv", "output": output, "model": "out", "statistics": statistics}
    public.run(
        KEPT, settings | own, result := f"{settings['methods'][0]}/white_matter/correspondences.npz"
    )
    return load_correspondences(KEPT / output / result)


def _spread(found):
    whole = np.isfinite(found.scalars["fa"]).all(axis=0)
    fa, axis = found.scalars["fa"][:, whole], found.spatial.aligned_axis[:, whole].astype(float)
    angles = np.degrees(axes.angle(axis, axes.mean_axis(axis)))
    return {
        "FA %": 100 * np.median(fa.std(axis=0, ddof=1) / fa.mean(axis=0)),
        "degrees": np.nanmedian(np.sqrt(np.sum(angles**2, axis=0) / (len(fa) - 1))),
    }


def _table(name):
    return read_table(KEPT / f"out/validation/{name}.tsv")
