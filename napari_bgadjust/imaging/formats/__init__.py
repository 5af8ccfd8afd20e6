"""One reader for each family of file formats. Each gives `Series`, whose voxels are read later."""
