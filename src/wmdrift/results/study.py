"""All the results of a study."""

import os
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd

from wmdrift.core.errors import InputError, suggest
from wmdrift.core.names import column_key
from wmdrift.io import storage
from wmdrift.results.region import Result
from wmdrift.statistics import measures


def load_results(output: str | os.PathLike[str]) -> "Results":
    """Open the `output` folder of a study that was run by this release or an earlier one."""
    results = Results(Path(output).expanduser())
    if not results.regions:
        raise InputError(
            f"{output}: holds no results of wmdrift. Give the folder that the study file names as "
            "its 'output', once the study has been run."
        )
    if (record := results.output / "provenance.json").is_file():
        storage.read_json(record)  # which refuses the format of a later release
    return results


class Results:
    """The tables, values and images in an output folder, by method and region.

    `analysis` is the name of an entry of `analyses`; by default, the tests are those of
    `statistics`. A name that the study lacks raises an `InputError`.
    """

    def __init__(self, output: Path) -> None:
        self.output = output

    def __repr__(self) -> str:
        return f"Results({str(self.output)!r}, regions={self.regions}, analyses={self.analyses})"

    @property
    def regions(self) -> list[tuple[str, str]]:
        """Each method and region that has results."""
        files = (self.output.glob(f"*/*/{name}") for name in ("correspondences.npz", "tests.tsv"))
        return sorted({(path.parts[-3], path.parts[-2]) for paths in files for path in paths})

    @property
    def analyses(self) -> list[str]:
        """The names of the analyses besides the main one."""
        return sorted({path.parts[-4] for path in self.output.glob("analyses/*/*/*/tests.tsv")})

    def tests(self, method: str, roi: str, analysis: str | None = None) -> pd.DataFrame:
        """Return tests.tsv, which has a row for each contrast, measure and point."""
        return self._result(method, roi, analysis).tests

    def clusters(self, method: str, roi: str, analysis: str | None = None) -> pd.DataFrame:
        """Return clusters.tsv, which has a row for each cluster of significant points."""
        return self._result(method, roi, analysis).table("clusters")

    def points(self, method: str, roi: str) -> pd.DataFrame:
        """Return points.tsv, which has each point's place and anatomical name."""
        return self._result(method, roi).points

    def values(self, method: str, roi: str, measure: str) -> pd.DataFrame:
        """Return a measure with a row for each participant and a column for each point.

        A missing value is NaN. For `axis`, each point has two columns: its tilt in degrees from
        the mean axis, in two directions.
        """
        found, name = self._result(method, roi).correspondences, column_key(measure)
        known = [*found.scalars, *(measures.DIRECTED if found.geometry else ())]
        if name not in known:
            raise InputError(f"{self.output}: has no measure '{measure}'. {suggest(name, known)}")
        values = np.hstack([measures.values(found, name, block) for block in found.blocks()])
        columns = pd.RangeIndex(len(found.points), name="point")
        if values.shape[2] > 1:
            columns = pd.MultiIndex.from_product([columns, range(2)], names=["point", "direction"])
        index = pd.Index(found.participant_id, name="participant_id")
        return pd.DataFrame(values.reshape(len(found), -1), index, columns)

    def image(
        self,
        method: str,
        roi: str,
        contrast: str,
        measure: str,
        stat: str,
        analysis: str | None = None,
    ) -> nib.Nifti1Image:
        """Return one test's `stat` as an image: any numeric column of tests.tsv, or `1-q`.

        Where nothing was tested, `p` and `q` are 1 and the others are 0.
        """
        result = self._result(method, roi, analysis)
        test = result.test(contrast, column_key(measure))
        if stat not in (known := [*test.columns.drop(["contrast", "measure"]), "1-q"]):
            raise InputError(f"'{stat}' is no column of tests.tsv. {suggest(stat, known)}")
        return result.stat_image(test, stat)

    def _result(self, method: str, roi: str, analysis: str | None = None) -> Result:
        regions = self.regions
        for kind, name, known in (
            ("method", method, [key[0] for key in regions]),
            ("region", roi, [key[1] for key in regions if key[0] == method]),
            *([("analysis", analysis, self.analyses)] if analysis else []),
        ):
            if name not in known:
                hint = suggest(name, known) if known else "Leave that argument out."
                raise InputError(f"{self.output}: has no {kind} '{name}'. {hint}")
        return result_in(self.output, method, roi, analysis or "")


def result_in(output: Path, method: str, roi: str, analysis: str = "") -> Result:
    """Return an analysis's result in an output folder. The main analysis has no name."""
    return Result(output / method / roi, analysis_folder(output, analysis) / method / roi)


def analysis_folder(output: Path, analysis: str) -> Path:
    return output / "analyses" / analysis if analysis else output
