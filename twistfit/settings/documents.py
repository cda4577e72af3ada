"""MOVED twistfit.settings.saved"""

from twistfit.settings.saved import damaged as damaged
from twistfit.settings.saved import is_comparison as is_comparison
from twistfit.settings.saved import read_document as read_document
from twistfit.settings.saved import restoring as restoring
