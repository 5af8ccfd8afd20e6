"""Gaussian mixtures with spatial priors, and their standardization. Arrays only."""

from .fit import MixtureFit, fit_mixture
from .scores import contrast, p_values, standardize

__all__ = ["MixtureFit", "contrast", "fit_mixture", "p_values", "standardize"]
