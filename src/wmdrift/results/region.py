"""One analysis of one method's points in one region."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np
import pandas as pd

from wmdrift.core.arrays import Array
from wmdrift.core.correspondences import Correspondences
from wmdrift.core.errors import InputError, suggest
from wmdrift.core.image import Image
from wmdrift.fields.painting import Painter
from wmdrift.io import images, nifti, storage
from wmdrift.io.archives import load_correspondences
from wmdrift.io.tables import read_table
from wmdrift.statistics.description import ContrastDescription, Description

_KEYS = ["contrast", "measure"]
_INTENTS = {"effect": "estimate", "p": "p value", "q": "p value"}


@dataclass(frozen=True)
class Result:
    """`home` is the folder of the method's points in the region, and `folder` that of the tests.

    For the main analysis they are the same. Each file is read when it is first needed.
    """

    home: Path
    folder: Path

    @property
    def method(self) -> str:
        return self.home.parent.name

    @property
    def region(self) -> str:
        return self.home.name

    @cached_property
    def points(self) -> pd.DataFrame:
        return read_table(_existing(self.home / "points.tsv"))

    @cached_property
    def place(self) -> Array:
        """The points' positions (M, 3) in the space of the maps."""
        return self.points[["x", "y", "z"]].to_numpy()

    @property
    def along_tracts(self) -> bool:
        """Say whether the points are the nodes of tract profiles, which lie in no brain."""
        return "node" in self.points

    @cached_property
    def in_mni(self) -> bool:
        """Say whether the space of the maps is MNI space."""
        standard = self.points.reindex(columns=["mni_x", "mni_y", "mni_z"]).to_numpy(float)
        return np.allclose(self.place, standard, atol=0.01)

    @cached_property
    def correspondences(self) -> Correspondences:
        derived = filter(Path.is_file, [self.home / "asymmetry.npz"])
        return load_correspondences(_existing(self.home / "correspondences.npz"), *derived)

    def table(self, name: str) -> pd.DataFrame:
        """Read one of the analysis's tables, such as `clusters`."""
        return read_table(_existing(self.folder / f"{name}.tsv"))

    @cached_property
    def tests(self) -> pd.DataFrame:
        return self.table("tests")

    @cached_property
    def _by_test(self) -> dict[Any, pd.DataFrame]:
        return dict(list(self.tests.groupby(_KEYS, sort=False)))

    def test(self, contrast: str, measure: str) -> pd.DataFrame:
        """Return one test's rows, in the order of the points."""
        for column, name in zip(_KEYS, (contrast, measure), strict=True):
            known = [key[_KEYS.index(column)] for key in self._by_test]
            if name not in known:
                raise InputError(f"{self.folder}: has no {column} '{name}'. {suggest(name, known)}")
        if (contrast, measure) not in self._by_test:
            raise InputError(f"{self.folder}: '{contrast}' was not tested in '{measure}'.")
        return self._by_test[contrast, measure].sort_values("point").reset_index(drop=True)

    @cached_property
    def _record(self) -> dict[str, Any]:
        return storage.read_json(_existing(self.folder / "tests.json"))

    @property
    def settings(self) -> dict[str, Any]:
        """The settings with which the tests were run."""
        return self._record["analysis"]

    @cached_property
    def contrasts(self) -> dict[str, ContrastDescription]:
        return {one["name"]: ContrastDescription(**one) for one in self._record["contrasts"]}

    @cached_property
    def descriptions(self) -> list[Description]:
        return [Description(**one) for one in self._record["tests"]]

    def each_test(self) -> Iterator[tuple[Description, pd.DataFrame]]:
        for one in self.descriptions:
            yield one, self.test(one.contrast, one.measure)

    @cached_property
    def _painter(self) -> Painter:
        return Painter.of(images.load_labels(_existing(self.home / "parcellation.nii.gz")))

    def image(self, values: Array) -> Image:
        """Spread values (M,) over the voxels of their points. NaN, and any other voxel, is zero."""
        return self._painter.paint(np.asarray(values, np.float32))

    def stat_image(self, test: pd.DataFrame, stat: str) -> nib.Nifti1Image:
        """Return a column of one test's rows, or `1-q`, as an image whose header says what it is.

        Where nothing was tested, `p` and `q` are 1 and the others are 0. A header has room for one
        number of degrees of freedom, and gets the median.
        """
        image = self.image(1 - test["q"] if stat == "1-q" else test[stat])
        if stat in ("p", "q"):
            image.data[self.image(test[stat].notna()).data == 0] = 1
        stat_map = nifti.as_nifti(image, _INTENTS.get(stat, "none"), self.in_mni)
        if stat == "t" and test["df"].notna().any() and self._has_sign(*test[_KEYS].iloc[0]):
            stat_map.header.set_intent("t test", (test["df"].median(),))
        return stat_map

    def _has_sign(self, contrast: str, measure: str) -> bool:
        """Say whether a test's statistic is a t, and not the root of an F or of a T²."""
        if not (self.folder / "tests.json").is_file():  # the earliest releases wrote none
            return bool((self.test(contrast, measure)["t"] < 0).any())
        tests = self._record["tests"]
        return any(
            t["signed"] for t in tests if (t["contrast"], t["measure"]) == (contrast, measure)
        )


def cluster_members(test: pd.DataFrame) -> list[Array]:
    """Return the points of each cluster of one test's rows, each from its peak down."""
    found = test[test["cluster"] > 0]
    ranked = found.iloc[np.argsort(-found["t"].abs().to_numpy(), kind="stable")]
    return [rows["point"].to_numpy() for _, rows in ranked.groupby("cluster")]


def _existing(path: Path) -> Path:
    if not path.is_file():
        raise InputError(f"{path}: no such file. Run the study, which makes whatever is missing.")
    return path
