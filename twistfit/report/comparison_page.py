"""MOVED twistfit.report.comparison_words"""

from twistfit.report.comparison_words import comparison_methods as comparison_methods
