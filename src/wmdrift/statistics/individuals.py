"""This module tests single scans against a reference group (Crawford and Howell 1998).

The test is that of a prediction interval. With covariates, it is the t-test of a scan's residual
from the reference group's regression.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from wmdrift.core.arrays import Array
from wmdrift.core.errors import InputError, abbreviated_list, warn
from wmdrift.core.names import text_hash
from wmdrift.core.points import Points
from wmdrift.statistics import covariates, design
from wmdrift.statistics.analysis import Analysis
from wmdrift.statistics.formula import Term
from wmdrift.statistics.least_squares import Blocks, LeastSquares, Observations
from wmdrift.statistics.model import Model, Sheet, read_factor

DEVIANT_Z = 3.29  # the |z| from which a point is deviant, which is a two-sided p of 0.001


def deviant_clusters(points: Points, z: Array) -> list[Array]:
    """Return the connected sets of points at which one scan's z (M,) is deviant, largest first."""
    return points.clusters(np.where(np.abs(z) >= DEVIANT_Z, np.sign(z), 0))


def _constant_columns(
    sheet: Sheet, members: set[str], terms: list[Term], analysis: Analysis
) -> set[str]:
    """Return the columns that do not vary among the `members`, and so have to be left out.

    A site stays in even if all members share it, so that a scan from another site is seen to have
    no norms.
    """
    constant = set()
    for factor in (factor for term in terms for factor in term):
        values = {
            value for who, value in read_factor(sheet, factor, terms).items() if who in members
        }
        is_site = factor.column == analysis.site or covariates.is_site_column(factor.column)
        if not values or (len(values) == 1 and not is_site):
            constant.add(factor.column)
    return constant


def _fitted_rows(ids: list[str], members: set[str], persons: dict[str, str]) -> Array:
    """Return, for each scan (K,), the row of the scan that stands for its person in the fit.

    The row is −1 for a person with no scan among the `members` of the reference group. Of several
    scans, one is chosen by a hash of its id, so the order of the sheet does not matter.
    """
    # A scan with no person stands for itself, as a tuple that cannot equal a person's name.
    keys = [persons.get(who, (who,)) for who in ids]
    row_of_person: dict[object, int] = {}
    for k in sorted(range(len(ids)), key=lambda k: text_hash(ids[k])):
        if ids[k] in members:
            row_of_person.setdefault(keys[k], k)
    return np.array([row_of_person.get(key, -1) for key in keys])


@dataclass(frozen=True, eq=False)
class Norms:
    """Norms are the reference group's model, with the covariates (K, P) of all the scans `ids`.

    `fitted` (K,) marks the scans that the model is fitted to: one of each person in the reference
    group. `fitted_row` (K,) is the row of the fitted scan of each scan's person, or −1 if that
    person is not in the group. `sites` (K,) numbers the sites that are harmonised.
    """

    ids: list[str]
    design_matrix: Array
    fitted: Array
    fitted_row: Array
    sites: Array | None = None

    @classmethod
    def of(cls, sheet: Sheet, analysis: Analysis) -> "Norms":
        """Build the norms from the site and the terms that vary in the reference group."""
        members = {who for who, row in sheet.items() if row.get("group") == analysis.reference}
        terms = design.terms(analysis.formula or "group", analysis)
        constant = _constant_columns(sheet, members, terms, analysis)
        varying = [term for term in terms if not any(f.column in constant for f in term)]
        model = Model(sheet, varying)
        fitted_row = _fitted_rows(
            model.ids, members, design.cells_of_key(sheet, "person", analysis)
        )
        fitted = fitted_row == np.arange(len(fitted_row))
        sites = None
        if (site := analysis.site) in model.values:
            sites = np.unique(model.values[site], return_inverse=True)[1]
        norms = cls(model.ids, model.matrix(), fitted, fitted_row, sites)
        x = norms.design_matrix
        reference_x = x[fitted]
        if len(reference_x) < np.linalg.matrix_rank(reference_x) + 2:
            raise InputError(
                f"the reference group '{analysis.reference}' has {len(reference_x)} people, too "
                f"few for a model of {abbreviated_list(list(model.columns({})))}. Add people, or "
                "use fewer terms."
            )
        # A scan can be predicted only if its covariates lie in the reference group's row space.
        errors = np.abs(x @ np.linalg.pinv(reference_x) @ reference_x - x).max(axis=1)
        if unmatched := [who for who, error in zip(model.ids, errors, strict=True) if error > 1e-6]:
            warn(
                "No one in the reference group has the site or other categories of "
                f"{abbreviated_list(unmatched)}, so they get no z: it could not tell their "
                "deviations from that category's. Add such people to the reference group."
            )
        return norms

    def site_weights(self, blocks: Blocks, points: int) -> Array:
        """Return each scan's weight (K,), from its site's variance in the reference group.

        `blocks` yields all scans' values, at so many `points` in all.
        """
        if self.sites is None:
            return np.ones(len(self.ids))
        from wmdrift.statistics import weighting  # SciPy is slow to import

        fitted_sites = self.sites[self.fitted]

        def fitted_blocks() -> Iterator[Array]:
            return (values[self.fitted] for values in blocks())

        sample = weighting.sample(fitted_blocks, points, covariates=0)
        weights = np.ones(self.sites.max() + 1)
        weights[fitted_sites] = weighting.weights_of(
            fitted_sites, sample, self.design_matrix[self.fitted]
        )
        return weights[self.sites]

    def score(self, values: Array, weights: Array | float = 1.0) -> tuple[Array, Array]:
        """Return each scan's z-score and two-sided p-value (K, M), for values (K, M, D).

        Each scan is predicted by a fit that leaves its own person out. `weights` (K,) are the
        inverses of the scans' variances. For two values the test is Hotelling's, and z has no sign.
        """
        from scipy import special

        scale = np.sqrt(weights) * np.ones(len(values))
        y, _, present = observations = Observations.of(values * scale[:, None, None])
        x = self.design_matrix * scale[:, None]
        dimensions = values.shape[2]
        fitted = present * self.fitted
        model = LeastSquares(x, observations._replace(present=fitted))
        residuals = y - model.coefficients(model.fit(y * self.fitted)[0]) @ x.T
        fitted_residuals = residuals * fitted[:, None]
        solved = x @ (model.root @ model.root.mT)[model.pattern]  # x (XᵀX)⁺, (M, K, P)
        leverage = np.sum(solved * x, axis=2)
        cross_leverage = np.sum(solved * x[self.fitted_row], axis=2)
        left_out = fitted[:, self.fitted_row] * (self.fitted_row >= 0)
        with np.errstate(all="ignore"):
            # Take each scan's own person out of the fit, by the leave-one-out formulas.
            inflation = np.where(left_out > 0, 1 / (1 - leverage[:, self.fitted_row]), 0)
            dropped = fitted_residuals[:, :, self.fitted_row].mT  # (M, K, D)
            errors = residuals.mT + (cross_leverage * inflation)[..., None] * dropped
            removed = inflation[..., None, None] * dropped[..., None] * dropped[..., None, :]
            scatter = (fitted_residuals @ fitted_residuals.mT)[:, None] - removed
            dof = model.residual_dof[:, None] - left_out - dimensions + 1
            # A scan needs a value, estimable covariates, and a variance above rounding error.
            usable = (present > 0) & (dof > 0) & (np.abs(inflation) < 1e6)
            usable &= np.abs(solved @ model.at_points(model.gram) - x).max(axis=2) < 1e-6
            rounding = 1e-13 * np.sum(y**2, axis=(1, 2))[:, None]
            usable &= np.linalg.det(scatter) > rounding**dimensions
            scatter = np.where(usable[..., None, None], scatter, np.eye(dimensions))
            square = np.vecdot(errors, np.linalg.solve(scatter, errors[..., None])[..., 0])
            f = square / (1 + leverage + cross_leverage**2 * inflation) * dof / dimensions
            p = np.where(usable, special.fdtrc(dimensions, dof, f), np.nan)
        sign = np.sign(errors[..., 0]) if dimensions == 1 else 1
        z = -special.ndtri(np.maximum(p, 1e-300) / 2) * sign
        return z.T, p.T
