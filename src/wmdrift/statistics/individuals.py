"""One scan against a reference group, as a prediction interval (Crawford and Howell 1998).

With covariates, that is the t-test of a scan's residual from the group's regression.
"""

from dataclasses import dataclass

import numpy as np

from wmdrift.core.arrays import Array
from wmdrift.core.errors import InputError, some, warn
from wmdrift.core.names import text_hash
from wmdrift.core.points import Points
from wmdrift.statistics import covariates, design
from wmdrift.statistics.analysis import Analysis
from wmdrift.statistics.formula import Term
from wmdrift.statistics.least_squares import Blocks, LeastSquares, Observations
from wmdrift.statistics.model import Model, Sheet, read

DEVIANT = 3.29  # |z|, which is p < 0.001


def deviant(points: Points, z: Array) -> list[Array]:
    """Return the connected sets of points at which one scan's z (M,) is deviant, largest first."""
    return points.clusters(np.where(np.abs(z) >= DEVIANT, np.sign(z), 0))


def _steady(sheet: Sheet, members: set[str], terms: list[Term], analysis: Analysis) -> set[str]:
    """Return the columns that do not vary among the `members`, and so have to be left out.

    Their one site stays in, so that a scan from elsewhere is seen to have no norms.
    """
    found = set()
    for factor in (factor for term in terms for factor in term):
        values = {value for who, value in read(sheet, factor, terms).items() if who in members}
        is_site = factor.column == analysis.site or covariates.names_site(factor.column)
        if not values or (len(values) == 1 and not is_site):
            found.add(factor.column)
    return found


@dataclass(frozen=True, eq=False)
class Norms:
    """The scans `ids`, with their covariates `design_matrix` (K, P).

    The model is `fitted` (K,) to one scan of each person in the reference group. `own` (K,) is
    the row of that scan for a scan's person, or −1 if they are not in the group. `sites` (K,)
    numbers those that are harmonised.
    """

    ids: list[str]
    design_matrix: Array
    fitted: Array
    own: Array
    sites: Array | None = None

    @classmethod
    def of(cls, sheet: Sheet, analysis: Analysis) -> "Norms":
        """Keep the formula's terms that vary within the reference group, and the site."""
        members = {who for who, row in sheet.items() if row.get("group") == analysis.reference}
        terms = design.terms(analysis.formula or "group", analysis)
        steady = _steady(sheet, members, terms, analysis)
        model = Model(sheet, [t for t in terms if not any(f.column in steady for f in t)])
        persons, first = design.marked(sheet, "person", analysis), dict[object, int]()
        keys = [persons.get(who, (who,)) for who in model.ids]
        for k in sorted(range(len(keys)), key=lambda k: text_hash(model.ids[k])):
            if model.ids[k] in members:
                first.setdefault(keys[k], k)
        own = np.array([first.get(key, -1) for key in keys])
        sites = (
            np.unique(model.values[site], return_inverse=True)[1]
            if (site := analysis.site) in model.values
            else None
        )
        norms = cls(model.ids, model.matrix(), own == np.arange(len(own)), own, sites)
        known = norms.design_matrix[norms.fitted]
        if len(known) < np.linalg.matrix_rank(known) + 2:
            raise InputError(
                f"the reference group '{analysis.reference}' has {len(known)} people, too few for "
                f"a model of {some(list(model.columns({})))}. Add people, or use fewer terms."
            )
        x = norms.design_matrix
        beyond = np.abs(x @ np.linalg.pinv(known) @ known - x).max(axis=1)
        if odd := [who for who, miss in zip(model.ids, beyond, strict=True) if miss > 1e-6]:
            warn(
                f"No one in the reference group has the site or other categories of {some(odd)}, "
                "so they get no z: it could not tell their deviations from that category's. Add "
                "such people to the reference group."
            )
        return norms

    def site_weights(self, blocks: Blocks, points: int) -> Array:
        """Return each scan's weight (K,), from its site's spread within the reference group."""
        if self.sites is None:
            return np.ones(len(self.ids))
        from wmdrift.statistics import weighting  # SciPy is slow to import

        fitted = self.sites[self.fitted]
        sample = weighting.sample(lambda: (values[self.fitted] for values in blocks()), points, 0)
        weights = np.ones(self.sites.max() + 1)
        weights[fitted] = weighting.weights_of(fitted, sample, self.design_matrix[self.fitted])
        return weights[self.sites]

    def score(self, values: Array, weights: Array | float = 1.0) -> tuple[Array, Array]:
        """Return z and the two-sided p (K, M) of values (K, M, D), each without its own person.

        `weights` (K,) are the inverses of the scans' variances. For two values the test is
        Hotelling's, and z has no sign.
        """
        from scipy import special

        scale = np.sqrt(weights) * np.ones(len(values))
        y, _, present = observations = Observations.of(values * scale[:, None, None])
        x, size, fitted = (
            self.design_matrix * scale[:, None],
            values.shape[2],
            present * self.fitted,
        )
        model = LeastSquares(x, observations._replace(present=fitted))
        residuals = y - model.coefficients(model.fit(y * self.fitted)[0]) @ x.T
        inner = residuals * fitted[:, None]
        solved = x @ (model.root @ model.root.mT)[model.pattern]  # (M, K, P)
        leverage, shared = (np.sum(solved * other, axis=2) for other in (x, x[self.own]))
        left_out = fitted[:, self.own] * (self.own >= 0)
        with np.errstate(all="ignore"):
            weight = np.where(left_out > 0, 1 / (1 - leverage[:, self.own]), 0)
            dropped = inner[:, :, self.own].mT  # (M, K, D)
            gaps = residuals.mT + (shared * weight)[..., None] * dropped
            removed = weight[..., None, None] * dropped[..., None] * dropped[..., None, :]
            scatter = (inner @ inner.mT)[:, None] - removed
            dof = model.residual_dof[:, None] - left_out - size + 1
            usable = (present > 0) & (dof > 0) & (np.abs(weight) < 1e6)
            usable &= np.abs(solved @ model.at_points(model.gram) - x).max(axis=2) < 1e-6
            usable &= np.linalg.det(scatter) > (1e-13 * np.sum(y**2, axis=(1, 2))[:, None]) ** size
            scatter = np.where(usable[..., None, None], scatter, np.eye(size))
            square = np.vecdot(gaps, np.linalg.solve(scatter, gaps[..., None])[..., 0])
            f = square / (1 + leverage + shared**2 * weight) * dof / size
            p = np.where(usable, special.fdtrc(size, dof, f), np.nan)
        z = -special.ndtri(np.maximum(p, 1e-300) / 2) * (np.sign(gaps[..., 0]) if size == 1 else 1)
        return z.T, p.T
