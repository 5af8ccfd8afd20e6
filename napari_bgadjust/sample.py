"""The sample pair that comes with the package."""

from pathlib import Path


def sample_folder() -> Path:
    """Inside an installed package, or beside it in a checkout."""
    package = Path(__file__).parent
    installed = package / "sample_data"
    return installed if installed.is_dir() else package.parent / "sample_data"


def sample_scans() -> dict[str, Path]:
    """The two simulated PET scans, as "pre" and "post"."""
    return {role: sample_folder() / f"{role}.nii.gz" for role in ("pre", "post")}
