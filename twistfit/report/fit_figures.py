"""MOVED twistfit.report.study_figures"""

from twistfit.report.study_figures import draw_checks as draw_checks
