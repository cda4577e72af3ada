"""MOVED twistfit.instrument.step_table"""

from twistfit.instrument.step_table import chosen_steps as chosen_steps
