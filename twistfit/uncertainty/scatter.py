"""MOVED twistfit.uncertainty.assessment"""

from twistfit.uncertainty.assessment import Scatter as Scatter
