"""The page's opening: for each contrast and measure, what was found, in a few sentences."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from wmdrift.report.page.render import number
from wmdrift.statistics.options import POWER, RADIUS

_AGREE = 0.3  # the least Dice of two methods' findings that counts as the same place


@dataclass
class Finding:
    """One test by one method in one region, as findings.json has it, with its clusters' rows."""

    method: str
    region: str
    contrast: str
    measure: str
    label: str
    signed: bool
    found: int
    tested: int
    d: list[float]
    figures: dict[Path, str]
    clusters: pd.DataFrame
    detectable: float | None
    layer: int | None = None
    plots: list[dict[str, Any]] = field(default_factory=list)


def sentences(findings: Sequence[Finding], pairs: pd.DataFrame | None) -> Iterator[str]:
    """Sum up the methods' findings of one test in one region. The first method leads."""
    lead, *others = findings
    if lead.found:
        yield _found(lead)
    elif not lead.tested:
        yield "No point could be tested: too few scans have a value, or the values do not vary."
    else:
        yield f"{lead.method} found nothing at its {lead.tested:,} points. {_limit(lead)}"
    for other in others:
        if other.found and lead.found:
            yield _agreement(lead, other, pairs)
        elif other.found:
            yield f"The methods disagree: {_found(other)}"
        elif lead.found:
            yield f"{other.method} does not agree: it found nothing."
    if (quiet := [one.method for one in others if not one.found]) and not lead.found:
        yield f"Nothing was found by {' or '.join(quiet)}."


def _found(one: Finding) -> str:
    largest, count = one.clusters.iloc[0], len(one.clusters)
    place = ", ".join(number(largest[axis], "z.0f") for axis in "xyz")
    named = "; ".join(
        part for part in largest["anatomy"].split("; ") if not part.startswith("unlabelled")
    )
    return (
        f"{one.method} found {one.found:,} of {one.tested:,} points, in "
        + ("one cluster. It" if count == 1 else f"{count:,} clusters. The largest")
        + f" peaks at ({place}) mm{f', and lies in {named}' * bool(named)}. There it shows a "
        f"{_sized(one, largest['mean_effect'])} on average, or {number(one.d[0], '.2g')} SD."
    )


def _limit(one: Finding) -> str:
    if one.detectable is None:
        return ""
    if pd.isna(one.detectable):
        return "With so few people, permutations cannot reach this level, whatever the effect."
    return (
        f"A {_sized(one, one.detectable)}, over a ball {2 * RADIUS:g} mm wide, would have "
        f"been found about {POWER:.0%} of the time. A smaller one may be there."
    )


def _sized(one: Finding, size: float) -> str:
    """Move the label's unit, as in "turn of the axis (°)", to the number."""
    name, _, rest = one.label.partition(" (")
    unit, _, per = rest.partition(")")
    return f"{name} of {number(size, '.2g')}{' ' * (len(unit) > 1)}{unit}{per}"


def _agreement(lead: Finding, other: Finding, pairs: pd.DataFrame | None) -> str:
    assert pairs is not None
    both = pairs[["method", "other"]].isin([lead.method, other.method]).all(axis=1)
    dice = pairs["dice"][
        both & (pairs["contrast"] == lead.contrast) & (pairs["measure"] == lead.measure)
    ].max()
    verdict = "agrees" if dice >= _AGREE else "agrees in part" if dice > 0 else "finds other places"
    overlap = f"an overlap (Dice) of {number(dice, '.2f')}"
    return f"{other.method} {verdict}: {other.found:,} points, with {overlap}."
