"""MOVED twistfit.measurements.dataset"""

from twistfit.measurements.dataset import Reduction as Reduction
