"""MOVED twistfit.theory.cuts"""

from twistfit.theory.cuts import domain as domain
from twistfit.theory.cuts import sigma_limits as sigma_limits
