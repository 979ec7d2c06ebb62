"""How the people behind a finding are set out."""

import numpy as np
import pytest
from cohorts import sheet

from wmdrift.statistics import design
from wmdrift.statistics.analysis import Analysis
from wmdrift.statistics.arrangement import Arrangement


@pytest.mark.parametrize(
    ("entry", "column"), [("age_[y]", "age_[y]"), ("group", "visit"), ("visit", "visit")]
)
def test_what_is_tested_is_always_shown(entry, column):
    subject = np.repeat(np.arange(8), 2)
    columns = {
        "subject": subject,
        "group": np.where(subject % 2, "A", "B"),
        "visit": list("ab") * 8,
    }
    cells = sheet(**columns, **{"age_[y]": 50 + subject**2})
    options = Analysis(person="subject", formula="group + visit + `age [y]`", contrasts=[entry])
    people = Arrangement.of(design.contrasts(cells, options)[0], cells)
    assert people.column == column and set(people.hue) == {"A", "B"}
