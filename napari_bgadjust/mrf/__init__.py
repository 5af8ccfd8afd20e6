"""Markov random field models that learn how much to borrow from neighbours. Arrays only."""

from .adaptive import fit_adaptive
from .potts import PottsFit, fit_potts
from .problem import AdaptiveFit
from .selection import PottsChoice, choose_potts

__all__ = ["AdaptiveFit", "PottsChoice", "PottsFit", "choose_potts", "fit_adaptive", "fit_potts"]
