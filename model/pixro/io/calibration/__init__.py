"""Calibration files, in each tool's dialect."""
