"""MOVED twistfit.curves.symmetry"""

from twistfit.curves.symmetry import hat_centre as hat_centre
