"""MOVED twistfit.diagnostics.tethers"""

from twistfit.diagnostics.tethers import unlike_bare_dna as unlike_bare_dna
