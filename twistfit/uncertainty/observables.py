"""MOVED twistfit.uncertainty.assessment"""

from twistfit.uncertainty.assessment import APART as APART
from twistfit.uncertainty.assessment import Value as Value
from twistfit.uncertainty.assessment import by_observable as by_observable
from twistfit.uncertainty.assessment import crown_only as crown_only
from twistfit.uncertainty.assessment import own_C as own_C
