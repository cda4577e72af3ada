"""MOVED twistfit.fitting.noise"""

from twistfit.fitting.noise import moderated as moderated
