"""Write the phantoms in sample_data/ again."""

import csv

import nibabel as nib
import numpy as np

from napari_bgadjust.imaging.files import to_nifti, write_volume
from napari_bgadjust.imaging.volume import Volume
from napari_bgadjust.sample import sample_folder
from napari_bgadjust.simulate.body import make_person
from napari_bgadjust.simulate.course import SAMPLE, Patient
from napari_bgadjust.simulate.phantom import NEW, SHRINKING, STABLE, make_phantom

LESIONS = {"shrinking": SHRINKING, "new": NEW, "stable": STABLE}


def main() -> None:
    folder, phantom = sample_folder(), make_phantom(0, list(LESIONS.values()))
    person = make_person(1)
    visits = Patient(person, person.field_of_view(3)).visits(SAMPLE)
    scans = {"pre": phantom.pre, "post": phantom.post}
    for name, scan in (scans | {f"visit{k}": x for k, x in enumerate(visits, 1)}).items():
        image = to_nifti(Volume(np.rint(scan.data * 100).astype(np.int16), scan.grid, units="SUV"))
        image.header.set_slope_inter(0.01, 0)
        nib.save(image, folder / f"{name}.nii.gz")
    write_volume(phantom.truth, folder / "truth.nii.gz")
    with (folder / "truth.csv").open("w", newline="") as file:
        table = csv.writer(file, lineterminator="\n")
        table.writerow(
            [
                "id",
                "kind",
                "x_mm",
                "y_mm",
                "z_mm",
                "diameter_pre_mm",
                "diameter_post_mm",
                "uptake_pre",
                "uptake_post",
            ]
        )
        for number, (name, lesion) in enumerate(LESIONS.items(), 1):
            table.writerow([number, name, *lesion.centre_mm, *lesion.diameter_mm, *lesion.uptake])


if __name__ == "__main__":
    main()
