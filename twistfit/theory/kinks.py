"""The dilute gas of loops that stands for the onset of plectonemes (the paper's [nonpert])."""

import numpy as np

from .rod import Chain
from .terms import Array


def weights(a: Array, tau: Array) -> tuple[Array, Array]:
    """The sum and the difference of the Boltzmann factors of kinks with and against the torque."""
    cost = np.sqrt(2 * a)
    # Capped far beyond any solution, so that a trial torque cannot overflow.
    along = np.exp(np.minimum(2 * np.pi * (tau - cost), 200))
    against = np.exp(np.minimum(-2 * np.pi * (tau + cost), 200))
    return along + against, along - against


def radius(chain: Chain, force: Array) -> Array:
    """The radius of the cheapest loop, nm."""
    size: Array = np.sqrt(chain.A * chain.kT / (2 * force))
    return size


def expected_number(chain: Chain, force: Array, tau: Array) -> Array:
    """Kinks per molecule, with the paper's guess that their prefactor is 1."""
    total, _ = weights(chain.reduced(force), tau)
    return chain.L * total / (2 * np.pi * radius(chain, force))
