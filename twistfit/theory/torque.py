"""MOVED twistfit.theory.response"""

from twistfit.theory.response import sigma_at as sigma_at
