"""`diagnose` under its documented name. `pixro.diagnosis` holds the method."""

from pixro.diagnosis.assessment import STATUSES, diagnose

__all__ = ["STATUSES", "diagnose"]
