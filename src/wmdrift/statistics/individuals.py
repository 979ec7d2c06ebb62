"""One scan against a reference group, as a prediction interval (Crawford and Howell 1998).

With covariates, that is the t-test of a scan's residual from the group's regression.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from wmdrift.core.arrays import Array
from wmdrift.core.errors import InputError, some, warn
from wmdrift.core.names import text_hash
from wmdrift.statistics import covariates, design
from wmdrift.statistics.estimate import Projection, arrange
from wmdrift.statistics.formula import Term
from wmdrift.statistics.model import Cells, Model, read
from wmdrift.statistics.options import Options

DEVIANT = 3.29  # |z|, which is p < 0.001


def deviant(links: Any, z: Array) -> list[Array]:
    """Return the connected sets of points at which one scan's z (M,) is deviant, largest first."""
    from wmdrift.core import graph

    return graph.clusters(links, np.where(np.abs(z) >= DEVIANT, np.sign(z), 0))


def _steady(cells: Cells, members: set[str], terms: list[Term], options: Options) -> set[str]:
    """Return the columns that do not vary among the `members`, and so have to be left out.

    Their one site stays in, so that a scan from elsewhere is seen to have no norms.
    """
    found = set()
    for factor in (factor for term in terms for factor in term):
        values = {value for who, value in read(cells, factor, terms).items() if who in members}
        is_site = factor.column == options.site or covariates.names_site(factor.column)
        if not values or (len(values) == 1 and not is_site):
            found.add(factor.column)
    return found


@dataclass(frozen=True, eq=False)
class Norms:
    """The scans `ids`, with their covariates `design` (K, P).

    The model is `fitted` (K,) to one scan of each person in the reference group. `own` (K,) is
    the row of that scan for a scan's person, or −1 if they are not in the group.
    """

    ids: list[str]
    design: Array
    fitted: Array
    own: Array

    @classmethod
    def of(cls, cells: Cells, options: Options) -> "Norms":
        """Keep the formula's terms that vary within the reference group, and the site."""
        members = {who for who, row in cells.items() if row.get("group") == options.reference}
        terms = design.terms(options.formula or "group", options)
        steady = _steady(cells, members, terms, options)
        model = Model(cells, [t for t in terms if not any(f.column in steady for f in t)])
        persons, first = design.marked(cells, "person", options), dict[object, int]()
        keys = [persons.get(who, (who,)) for who in model.ids]
        for k in sorted(range(len(keys)), key=lambda k: text_hash(model.ids[k])):
            if model.ids[k] in members:
                first.setdefault(keys[k], k)
        own = np.array([first.get(key, -1) for key in keys])
        norms = cls(model.ids, model.matrix(), own == np.arange(len(own)), own)
        known = norms.design[norms.fitted]
        if len(known) < np.linalg.matrix_rank(known) + 2:
            raise InputError(
                f"the reference group '{options.reference}' has {len(known)} people, too few for "
                f"a model of {some(list(model.columns({})))}. Add people, or use fewer terms."
            )
        beyond = np.abs(norms.design @ np.linalg.pinv(known) @ known - norms.design).max(axis=1)
        if odd := [who for who, miss in zip(model.ids, beyond, strict=True) if miss > 1e-6]:
            warn(
                f"No one in the reference group has the site or other categories of {some(odd)}, "
                "so they get no z: it could not tell their deviations from that category's. Add "
                "such people to the reference group."
            )
        return norms

    def score(self, values: Array) -> tuple[Array, Array]:
        """Return z and the two-sided p (K, M) of values (K, M, D), each without its own person.

        For two values the test is Hotelling's, and z has no sign.
        """
        from scipy import special

        (y, present), x, size = arrange(values), self.design, values.shape[2]
        model = Projection(x, present * self.fitted)
        residuals = y - model.coefficients(y * self.fitted) @ x.T
        inner = residuals * model.present[:, None]
        solved = x @ model.inverse  # (M, K, P)
        leverage, shared = (np.sum(solved * other, axis=2) for other in (x, x[self.own]))
        left_out = model.present[:, self.own] * (self.own >= 0)
        with np.errstate(all="ignore"):
            weight = np.where(left_out > 0, 1 / (1 - leverage[:, self.own]), 0)
            dropped = inner[:, :, self.own].mT  # (M, K, D)
            gaps = residuals.mT + (shared * weight)[..., None] * dropped
            removed = weight[..., None, None] * dropped[..., None] * dropped[..., None, :]
            scatter = (inner @ inner.mT)[:, None] - removed
            dof = (model.present.sum(axis=1) - model.rank)[:, None] - left_out - size + 1
            usable = (present > 0) & (dof > 0) & (np.abs(weight) < 1e6)
            usable &= np.abs(solved @ model.gram - x).max(axis=2) < 1e-6
            usable &= np.linalg.det(scatter) > (1e-13 * np.sum(y**2, axis=(1, 2))[:, None]) ** size
            scatter = np.where(usable[..., None, None], scatter, np.eye(size))
            square = np.vecdot(gaps, np.linalg.solve(scatter, gaps[..., None])[..., 0])
            f = square / (1 + leverage + shared**2 * weight) * dof / size
            p = np.where(usable, special.fdtrc(size, dof, f), np.nan)
        z = -special.ndtri(np.maximum(p, 1e-300) / 2) * (np.sign(gaps[..., 0]) if size == 1 else 1)
        return z.T, p.T
