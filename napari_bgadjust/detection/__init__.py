"""From a z map to lesions: calibration, thresholds, inference and measurements."""
