"""What is said of a lesion once it is found: size, uptake, and signs of an artefact."""
