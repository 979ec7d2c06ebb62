"""Make a folder of scans as a lab keeps it, for the tests of `wmdrift init`."""

import csv

import numpy as np
from synthetic import gradient_scheme, save

from wmdrift.cli import main


class Lab:
    """A lab fills a folder. After `init`, `rows` is the sheet and `printed` is the printed text."""

    def __init__(self, root, capsys):
        self.root, self.capsys = root, capsys

    def image(self, stem, *volumes):
        """Write a tiny image of ones. `volumes` are its dimensions after the first three."""
        save(self.root / f"{stem}.nii.gz", np.ones((2, 2, 2, *volumes)), np.eye(4))

    def maps(self, *stems):
        """Write an FA and a V1 image for each stem."""
        for stem in stems:
            self.image(f"{stem}_FA")
            self.image(f"{stem}_V1", 3)

    def series(self, stem, bval=".bval", bvec=".bvec", count=7, b=1000):
        """Write a series of `count` volumes, and gradient tables with these suffixes."""
        self.image(stem, count)
        if bval:
            np.savetxt(self.root / f"{stem}{bval}", [[0] + [b] * (count - 1)])
        np.savetxt(self.root / f"{stem}{bvec}", gradient_scheme(count - 1)[1].T)

    def eddy(self, stem):
        """Write the files that FSL's eddy leaves, which include no b-values."""
        self.series(stem, None, ".eddy_rotated_bvecs")
        self.image(f"{stem}.eddy_outlier_free_data", 7)

    def table(self, *ids, name="participants.tsv", header="participant_id,group,age"):
        """Write a table of participants, with alternating groups and rising ages."""
        lines = [header, *(f"{who},{'AB'[n % 2]},{40 + n}" for n, who in enumerate(ids))]
        (self.root / name).write_text("\n".join(lines))

    def init(self):
        """Run `wmdrift init`, check that it changed no existing file, and read its sheet."""
        before = {path: path.read_bytes() for path in self.root.rglob("*") if path.is_file()}
        assert main(["init", str(self.root)]) == 0
        assert all(path.read_bytes() == content for path, content in before.items())
        self.printed = self.capsys.readouterr().out
        with max(self.root.glob("*participants.tsv")).open() as stream:
            rows = csv.DictReader(stream, delimiter="\t")
            self.rows = {row["participant_id"]: row for row in rows}

    def column(self, name):
        """Return one column of the sheet, by participant."""
        return {who: row[name] for who, row in self.rows.items()}

    def items_under(self, note):
        """Return the indented lines that `init` printed under a note, joined by commas."""
        lines = self.printed.partition(note.value)[2].splitlines()[1:]
        end = next((n for n, line in enumerate(lines) if not line.startswith(" ")), 0)
        return ", ".join(line.strip() for line in lines[:end])
