"""The peers. They run in an environment of their own, without napari-bgadjust."""

from pathlib import Path
from typing import Any

import numpy as np

from .measure import overlap, serve, share_right, timed


def on_grid(mask: np.ndarray, values: np.ndarray) -> np.ndarray:
    image = np.zeros(mask.shape + values.shape[1:])
    image[mask] = values
    return image


def scikit_learn(folder: Path) -> dict[str, Any]:
    from sklearn.mixture import GaussianMixture

    data = dict(np.load(folder / "mixture.npz"))
    seconds, fit = timed(
        lambda: GaussianMixture(3, tol=1e-5, max_iter=1000, random_state=0).fit(data["y"])
    )
    white_grey_csf = np.array([2, 0, 1])[np.argsort(np.argsort(fit.means_[:, 0]))]
    return {
        "seconds": seconds,
        "accuracy": share_right(white_grey_csf[fit.predict(data["y"])], data["truth"]),
    }


def nipy(folder: Path) -> dict[str, Any]:
    """It has no stopping rule, so it is stopped when no mean moves by 0.001."""
    from nipy.algorithms.segmentation import Segmentation

    data = dict(np.load(folder / "mixture.npz"))
    mask = data["mask"]
    image, priors = on_grid(mask, data["y"]), on_grid(mask, data["priors"])

    def fit() -> np.ndarray:
        model = Segmentation(image, mask, ppm=priors.copy(), prior=priors, beta=0)
        for _ in range(100):
            before = model.mu.copy()
            model.vm_step()
            model.ve_step()
            if np.abs(model.mu - before).max() < 1e-3:
                break
        return model.ppm

    seconds, posteriors = timed(fit)
    return {
        "seconds": seconds,
        "accuracy": share_right(posteriors[mask].argmax(axis=1), data["truth"]),
    }


def atropos(folder: Path) -> dict[str, Any]:
    import ants

    data = dict(np.load(folder / "mixture.npz"))
    mask = data["mask"]
    channels, priors = (
        [ants.from_numpy(on_grid(mask, c)) for c in data[name].T] for name in ("y", "priors")
    )
    options = {
        "x": ants.from_numpy(mask.astype(np.float32)),
        "m": "[0,1x1x1]",
        "c": "[5,0]",
        "priorweight": 0.5,
    }
    seconds, result = timed(lambda: ants.atropos(channels, i=priors, **options))
    return {
        "seconds": seconds,
        "accuracy": share_right(result["segmentation"].numpy()[mask] - 1, data["truth"]),
    }


def ants_rigid(folder: Path, name: str = "2", repeats: str = "3") -> dict[str, Any]:
    import ants

    fixed, moving = (ants.image_read(str(folder / f"{x}-{name}.nii.gz")) for x in ("pre", "post"))
    seconds, result = timed(
        lambda: ants.registration(fixed, moving, "Rigid", outprefix=str(folder / "ants")),
        int(repeats),
    )
    if name != "2":
        return {"seconds": seconds, "accuracy": ""}
    data = np.load(folder / "change-2.npz")
    transform = ants.read_transform(result["fwdtransforms"][0])
    lps = [-1, -1, 1]
    found = np.array([transform.apply_to_point(point) for point in data["points"] * lps]) * lps
    return {
        "seconds": seconds,
        "accuracy": f"{np.linalg.norm(found - data['moved'], axis=1).mean():.2f} mm off",
    }


def ants_syn(folder: Path, name: str) -> dict[str, Any]:
    """With its defaults. The warped scan is written for our side to judge."""
    import ants

    fixed, moving = (ants.image_read(str(folder / f"{x}-{name}.nii.gz")) for x in ("pre", "post"))
    seconds, result = timed(
        lambda: ants.registration(fixed, moving, "SyN", outprefix=str(folder / "syn"))
    )
    for role in ("post", "footprints"):
        image = ants.image_read(str(folder / f"{role}-{name}.nii.gz"))
        warped = ants.apply_transforms(fixed, image, result["fwdtransforms"], "bSpline")
        ants.image_write(warped, str(folder / f"syn-{role}.nii.gz"))
    return {"seconds": seconds}


def dipy(folder: Path) -> dict[str, Any]:
    from dipy.segment.tissue import TissueClassifierHMRF

    data = dict(np.load(folder / "change-2.npz"))
    image = (data["z"] - data["z"].min() + 1).astype(float) * data["mask"]
    seconds, (_, labels, _) = timed(
        lambda: TissueClassifierHMRF(verbose=False).classify(image, 3, 0.1)
    )
    changed = data["mask"] & (labels != np.bincount(labels[data["mask"]].astype(int)).argmax())
    return {"seconds": seconds, "accuracy": f"Dice {overlap(changed, data['truth']):.2f}"}


if __name__ == "__main__":
    serve({f.__name__: f for f in (scikit_learn, nipy, atropos, ants_rigid, ants_syn, dipy)})
