"""The artificial images of the two MRF papers. Their exact layouts are not published."""

import numpy as np

from ..mrf.lattice import Lattice
from ..mrf.sampler import site_by_site, swendsen_wang

POTTS_MEANS = np.array([-8.5, -5.95, -4.25, -2.55, -0.85, 0.85, 2.55, 4.25, 5.95, 8.5])
ACTIVATION_SETS = ("large", "small", "checker", "gaussian", "none")


def potts_scene(seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Zhang, Johnson and Little's ten states with unit noise: a 128×128 image and its labels.

    The layout is 30 Voronoi cells, three to a state.
    """
    rng = np.random.default_rng(seed)
    pixels = np.moveaxis(np.indices((128, 128)), 0, -1)
    distances = np.linalg.norm(pixels[:, :, None] - 128 * rng.random((30, 2)), axis=3)
    labels = distances.argmin(axis=2) % len(POTTS_MEANS)
    return POTTS_MEANS[labels] + rng.standard_normal(labels.shape), labels


def potts_field(
    seed: int, shape: tuple[int, ...], n_states: int, beta: float, field: np.ndarray | None = None
) -> np.ndarray:
    """Labels drawn from the Potts model itself, under any external `field` (n, n_states)."""
    lattice, rng = Lattice.of(np.ones(shape, bool)), np.random.default_rng(seed)
    labels = np.zeros(lattice.n_sites, np.uint8)
    field = np.zeros((lattice.n_sites, n_states), np.float32) if field is None else field
    for _ in range(150):
        swendsen_wang(labels, lattice.neighbours, beta, field, rng)
        site_by_site(labels, lattice.neighbours, beta, field, rng, False, np.zeros_like(field))
    return labels.reshape(shape)


def activation_set(name: str, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """One of Woolrich's 100×100 sets, and its labels: 0 increase, 1 no change, 2 decrease.

    A Gaussian bump has no edge: a pixel is changed above half of its height, unchanged below a
    twentieth, and between them has the label −1 and is not scored.
    """
    rng = np.random.default_rng(seed)
    labels, image = np.ones((100, 100), int), rng.standard_normal((100, 100))
    rows, columns = np.indices(labels.shape)
    if name == "gaussian":
        for label, height, row in ((0, 4, 30), (2, -3, 70)):
            for column in (20, 50, 80):
                bump = np.exp(-((rows - row) ** 2 + (columns - column) ** 2) / (2 * 3.7**2))
                image += height * bump
                labels[bump > 0.05] = -1
                labels[bump > 0.5] = label
        return image, labels
    if name == "large":
        labels[10:45, 10:55], labels[55:90, 45:90] = 0, 2
    elif name == "small":
        squares = (rows % 20 // 4 == 2) & (columns % 20 // 4 == 2)
        labels[squares] = np.where(rows < 60, 0, 2)[squares]
    elif name == "checker":
        labels = rng.choice(3, (25, 25), p=[0.25, 0.5, 0.25])[rows // 4, columns // 4]
    for label, mean in ((0, 4.0), (2, -3.0)):  # Gamma, with variance 3
        image[labels == label] = rng.gamma(mean**2 / 3, 1, np.sum(labels == label)) * 3 / mean
    return image, labels


def misclassified(probabilities: np.ndarray, labels: np.ndarray) -> float:
    """The share of scored pixels whose likeliest class is not their label."""
    truth = labels.ravel()
    return float(np.mean((probabilities.argmax(axis=1) != truth)[truth >= 0]))
