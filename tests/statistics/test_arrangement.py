"""These tests check how the scans behind a finding are arranged in a plot."""

import numpy as np
import pytest
from cohorts import sheet

from wmdrift.statistics import design
from wmdrift.statistics.analysis import Analysis
from wmdrift.statistics.arrangement import Arrangement


@pytest.mark.parametrize(
    ("entry", "column"), [("age_[y]", "age_[y]"), ("group", "visit"), ("visit", "visit")]
)
def test_the_tested_column_is_always_shown(entry, column):
    subject = np.repeat(np.arange(8), 2)
    columns = {
        "subject": subject,
        "group": np.where(subject % 2, "A", "B"),
        "visit": list("ab") * 8,
    }
    rows = sheet(**columns, **{"age_[y]": 50 + subject**2})
    analysis = Analysis(person="subject", formula="group + visit + `age [y]`", contrasts=[entry])
    arrangement = Arrangement.of(design.contrasts(rows, analysis)[0], rows)
    assert arrangement.column == column and set(arrangement.hue) == {"A", "B"}
