"""MOVED twistfit.studies.population"""

from twistfit.studies.population import NEED_TWIST as NEED_TWIST
from twistfit.studies.population import fitted_parameters as fitted_parameters
from twistfit.studies.population import is_nicked as is_nicked
