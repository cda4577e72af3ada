"""MOVED twistfit.diagnostics.verdict"""

from twistfit.diagnostics.verdict import HIDDEN_HEIGHT as HIDDEN_HEIGHT
from twistfit.diagnostics.verdict import OIL_FACTOR as OIL_FACTOR
from twistfit.diagnostics.verdict import STUCK_FRACTION as STUCK_FRACTION
from twistfit.diagnostics.verdict import on_trust as on_trust
from twistfit.diagnostics.verdict import pooled as pooled
