"""Compute the hybrid mixture in plain NumPy, storing every responsibility, to check `hdmm`."""

import numpy as np
from scipy import optimize, special, stats


def log_joint(points, mixture, rotation, position):
    """Return log π S W N (N, M), equation 1a, with the components at `position` (M, 3)."""
    columns = []
    for j, centre in enumerate(position):
        student = stats.multivariate_t(centre, mixture.variance * np.eye(3), mixture.nu[j])
        kappa = mixture.kappa[j]
        cosine = points.axis @ rotation @ mixture.axis[j]
        watson = kappa * (cosine**2 - 1) - np.log(special.hyp1f1(1, 1.5, -kappa))  # Kummer's rule
        gaussian = stats.norm.logpdf(points.scalars["fa"], mixture.fa[j], mixture.fa_variance**0.5)
        columns.append(
            np.log(mixture.weight[j]) + student.logpdf(points.position) + watson + gaussian
        )
    return np.column_stack(columns)


def responsibilities(points, mixture, rotation, position):
    """Return the responsibilities P and their scaled form P* (N, M), and the log-likelihood.

    P* is P (ν + 3) / (ν + Δ²), where Δ² is the squared distance over the variance.
    """
    joint = log_joint(points, mixture, rotation, position)
    total = special.logsumexp(joint, axis=1, keepdims=True)
    p = np.exp(joint - total)
    squared = np.sum((points.position[:, None] - position) ** 2, axis=2) / mixture.variance
    return p, p * (mixture.nu + 3) / (mixture.nu + squared), total.sum()


def update_mixture(sets, mixture, poses):
    """Return the template's parameters after one M-step with the poses held (equations 3, 9-14)."""
    e_steps = [
        responsibilities(points, mixture, poses.rotation[k], poses.place(mixture.centre)[k])
        for k, points in enumerate(sets)
    ]
    p = np.vstack([e_step[0] for e_step in e_steps])
    p_star = np.vstack([e_step[1] for e_step in e_steps])
    # All participants' points and axes, mapped back into the template's frame.
    posed_sets = zip(sets, poses.rotation, poses.scale, poses.translation, strict=True)
    position = np.vstack([(s.position - t) @ r / scale for s, r, scale, t in posed_sets])
    axis = np.vstack([s.axis @ r for s, r in zip(sets, poses.rotation, strict=True)])
    fa = np.concatenate([s.scalars["fa"] for s in sets])
    scaled = p_star * np.repeat(poses.scale**2, list(map(len, sets)))[:, None]
    count = p.sum(axis=0)
    centre = scaled.T @ position / scaled.sum(axis=0)[:, None]
    mean_fa = fa @ p / count
    values, vectors = np.linalg.eigh(np.einsum("ij,ia,ib->jab", p / count, axis, axis))

    def kappa(ratio):
        """Return the Watson concentration at which the mean squared cosine is `ratio`."""

        def excess(k):
            return special.hyp1f1(1, 2.5, -k) / special.hyp1f1(1, 1.5, -k) / 3 - ratio

        return optimize.brentq(excess, 1e-3, 1e3)

    def nu(j):
        """Return the updated degrees of freedom of component j."""
        u = p_star[:, j] / np.maximum(p[:, j], 1e-300)
        old_nu = mixture.nu[j]
        constant = 1 + p[:, j] @ (np.log(np.maximum(u, 1e-300)) - u) / count[j]
        constant += special.digamma((old_nu + 3) / 2) - np.log((old_nu + 3) / 2)
        return optimize.brentq(
            lambda v: np.log(v / 2) - special.digamma(v / 2) + constant, 0.1, 1e4
        )

    return {
        "centre": centre,
        "axis": vectors[..., 2],
        "fa": mean_fa,
        "weight": count / count.sum(),
        "nu": np.array([nu(j) for j in range(len(count))]),
        "kappa": np.array([kappa(ratio) for ratio in values[:, 2]]),
        "variance": np.sum(scaled * np.sum((position[:, None] - centre) ** 2, axis=2))
        / (3 * len(fa)),
        "fa_variance": np.sum(p * (fa[:, None] - mean_fa) ** 2) / len(fa),
    }


def displacement(points, mixture, rotation, scale, translation, width, regularisation):
    """Return G W (M, 3) from equation 6d, with the whole M x M kernel."""
    centre = mixture.centre
    _, p_star, _ = responsibilities(
        points, mixture, rotation, scale * centre @ rotation.T + translation
    )
    position = (points.position - translation) @ rotation / scale
    weight = p_star.sum(axis=0)[:, None]
    kernel = np.exp(-np.sum((centre[:, None] - centre) ** 2, axis=2) / (2 * width**2))
    ridge = regularisation * mixture.variance / scale**2 * np.eye(len(centre))
    return kernel @ np.linalg.solve(weight * kernel + ridge, p_star.T @ position - weight * centre)
