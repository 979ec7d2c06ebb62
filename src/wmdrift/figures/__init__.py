"""Figures: functions that take arrays and return matplotlib figures."""
