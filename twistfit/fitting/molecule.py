"""MOVED twistfit.fitting.plans"""

from twistfit.fitting.plans import USUAL_LENGTH as USUAL_LENGTH
