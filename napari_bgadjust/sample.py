"""The samples that come with the package."""

from pathlib import Path


def sample_folder() -> Path:
    """Inside an installed package, or beside it in a checkout."""
    package = Path(__file__).parent
    installed = package / "sample_data"
    return installed if installed.is_dir() else package.parent / "sample_data"


def sample_scans() -> dict[str, Path]:
    """The two simulated PET scans, as "pre" and "post"."""
    return {role: sample_folder() / f"{role}.nii.gz" for role in ("pre", "post")}


def sample_visits() -> list[Path]:
    """The four simulated amino-acid scans, oldest first."""
    return [sample_folder() / f"visit{number}.nii.gz" for number in range(1, 5)]
