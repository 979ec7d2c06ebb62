"""Read the result of one analysis of one method's points in one region."""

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

_TEST_KEYS = ["contrast", "measure"]
_INTENTS = {"effect": "estimate", "p": "p value", "q": "p value"}


@dataclass(frozen=True)
class Result:
    """A result reads the files of one analysis of one method's points in one region.

    `points_folder` is the folder of the method's points in the region, and `folder` is that of the
    tests. For the main analysis they are the same. Each file is read when it is first needed.
    """

    points_folder: Path
    folder: Path

    @property
    def method(self) -> str:
        return self.points_folder.parent.name

    @property
    def region(self) -> str:
        return self.points_folder.name

    @cached_property
    def points(self) -> pd.DataFrame:
        """Return points.tsv, which has a row for each point."""
        return read_table(_require_file(self.points_folder / "points.tsv"))

    @cached_property
    def position(self) -> Array:
        """Return the points' positions (M, 3) in mm, in the space of the output images."""
        return self.points[["x", "y", "z"]].to_numpy()

    @property
    def along_tracts(self) -> bool:
        """Say whether the points are nodes of tract profiles, which have no position in a brain."""
        return "node" in self.points

    @cached_property
    def in_mni(self) -> bool:
        """Say whether the space of the output images is MNI space."""
        mni_position = self.points.reindex(columns=["mni_x", "mni_y", "mni_z"]).to_numpy(float)
        return np.allclose(self.position, mni_position, atol=0.01)

    @cached_property
    def correspondences(self) -> Correspondences:
        """Return the correspondences, with the measures of asymmetry if those were stored."""
        asymmetry_files = filter(Path.is_file, [self.points_folder / "asymmetry.npz"])
        return load_correspondences(
            _require_file(self.points_folder / "correspondences.npz"), *asymmetry_files
        )

    def table(self, name: str) -> pd.DataFrame:
        """Read one of the analysis's tables, such as `clusters`."""
        return read_table(_require_file(self.folder / f"{name}.tsv"))

    @cached_property
    def tests(self) -> pd.DataFrame:
        """Return tests.tsv, which has a row for each contrast, measure and point."""
        return self.table("tests")

    @cached_property
    def _rows_by_test(self) -> dict[Any, pd.DataFrame]:
        """Return the rows of tests.tsv for each pair of a contrast and a measure."""
        return dict(list(self.tests.groupby(_TEST_KEYS, sort=False)))

    def test(self, contrast: str, measure: str) -> pd.DataFrame:
        """Return one test's rows, in the order of the points."""
        contrasts = [name for name, _ in self._rows_by_test]
        measures = [name for _, name in self._rows_by_test]
        for column, name, choices in (
            ("contrast", contrast, contrasts),
            ("measure", measure, measures),
        ):
            if name not in choices:
                raise InputError(
                    f"{self.folder}: has no {column} '{name}'. {suggest(name, choices)}"
                )
        if (contrast, measure) not in self._rows_by_test:
            raise InputError(f"{self.folder}: '{contrast}' was not tested in '{measure}'.")
        return self._rows_by_test[contrast, measure].sort_values("point").reset_index(drop=True)

    @cached_property
    def _record(self) -> dict[str, Any]:
        return storage.read_json(_require_file(self.folder / "tests.json"))

    @property
    def settings(self) -> dict[str, Any]:
        """Return the settings with which the tests were run."""
        return self._record["analysis"]

    @cached_property
    def contrasts(self) -> dict[str, ContrastDescription]:
        """Return the description of each contrast, by its name."""
        return {entry["name"]: ContrastDescription(**entry) for entry in self._record["contrasts"]}

    @cached_property
    def descriptions(self) -> list[Description]:
        """Return the description of each test."""
        return [Description(**entry) for entry in self._record["tests"]]

    def each_test(self) -> Iterator[tuple[Description, pd.DataFrame]]:
        """Yield the description of each test, with its rows of tests.tsv."""
        for description in self.descriptions:
            yield description, self.test(description.contrast, description.measure)

    @cached_property
    def _painter(self) -> Painter:
        return Painter.of(
            images.load_labels(_require_file(self.points_folder / "parcellation.nii.gz"))
        )

    def image(self, values: Array) -> Image:
        """Return an image with values (M,) in their points' voxels, and zero elsewhere.

        A value of NaN also becomes zero.
        """
        return self._painter.paint(np.asarray(values, np.float32))

    def stat_image(self, test: pd.DataFrame, stat: str) -> nib.Nifti1Image:
        """Return a column of one test's rows, or `1-q`, as a NIfTI image with the matching intent.

        Where nothing was tested, `p` and `q` are 1 and the others are 0. A header has room for one
        number of degrees of freedom, and gets the median.
        """
        image = self.image(1 - test["q"] if stat == "1-q" else test[stat])
        if stat in ("p", "q"):
            image.data[self.image(test[stat].notna()).data == 0] = 1
        stat_map = nifti.as_nifti(image, _INTENTS.get(stat, "none"), self.in_mni)
        if stat == "t" and test["df"].notna().any() and self._is_signed(*test[_TEST_KEYS].iloc[0]):
            stat_map.header.set_intent("t test", (test["df"].median(),))
        return stat_map

    def _is_signed(self, contrast: str, measure: str) -> bool:
        """Say whether a test's statistic is a t, and not the root of an F or of a T²."""
        if not (self.folder / "tests.json").is_file():  # the earliest releases wrote none
            return bool((self.test(contrast, measure)["t"] < 0).any())
        tests = self._record["tests"]
        return any(
            test["signed"]
            for test in tests
            if (test["contrast"], test["measure"]) == (contrast, measure)
        )


def cluster_members(test: pd.DataFrame) -> list[Array]:
    """Return the point numbers of each cluster in one test's rows.

    The clusters come in the order of their numbers. Within each, the highest |t| comes first.
    """
    clustered = test[test["cluster"] > 0]
    ranked = clustered.iloc[np.argsort(-clustered["t"].abs().to_numpy(), kind="stable")]
    return [rows["point"].to_numpy() for _, rows in ranked.groupby("cluster")]


def _require_file(path: Path) -> Path:
    """Return the path, or raise an `InputError` if there is no such file."""
    if not path.is_file():
        raise InputError(f"{path}: no such file. Run the study, which makes whatever is missing.")
    return path
