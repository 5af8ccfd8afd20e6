name: napari-bgadjust
display_name: bgadjust
visibility: public
categories: [Image Processing, Segmentation, Measurement, IO]
contributions:
  commands:
    - id: napari-bgadjust.panel
      python_name: napari_bgadjust.viewer.panel:Panel
      title: Compare brain scans
    - id: napari-bgadjust.read
      python_name: napari_bgadjust.viewer.plugin:get_reader
      title: Open a brain scan or saved results
    - id: napari-bgadjust.write
      python_name: napari_bgadjust.viewer.plugin:write_layer
      title: Save as NIfTI on the scan's own grid
    - id: napari-bgadjust.sample
      python_name: napari_bgadjust.viewer.plugin:sample_layers
      title: Simulated PET before and after treatment
    - id: napari-bgadjust.visits
      python_name: napari_bgadjust.viewer.plugin:sample_visit_layers
      title: Simulated amino-acid PET at four visits
  widgets:
    - command: napari-bgadjust.panel
      display_name: Compare brain scans
  readers:
    - command: napari-bgadjust.read
      accepts_directories: true
      # The last three are for DICOM with no extension: DICOMDIR, and numbered slices. napari
      # lowers a pattern's case but not a name's, so they cannot be spelt out.
      filename_patterns:
        ["*.nii", "*.nii.gz", "*.hdr", "*.img", "*.hdr.gz", "*.img.gz", "*.mgh", "*.mgz", "*.mnc",
         "*.mnc.gz", "*.v", "*.v.gz", "*.nrrd", "*.nhdr", "*.mha", "*.mhd", "*.h33", "*.hv", "*.dcm",
         "*.dcm.gz", "*.ima", "*.zip", "analysis.json", "cohort.json",
         "[!.][!.][!.][!.][!.][!.][!.][!.]", "*[0-9][0-9]", "[!.][!.][0-9]"]
  writers:
    - command: napari-bgadjust.write
      display_name: NIfTI
      layer_types: [image]
      filename_extensions: [.nii.gz, .nii]
    - command: napari-bgadjust.write
      display_name: NIfTI
      layer_types: [labels]
      filename_extensions: [.nii.gz, .nii]
  sample_data:
    - command: napari-bgadjust.sample
      key: phantom
      display_name: Simulated PET before and after treatment
    - command: napari-bgadjust.visits
      key: visits
      display_name: Simulated amino-acid PET at four visits
