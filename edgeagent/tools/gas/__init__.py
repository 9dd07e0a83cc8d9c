"""Tools for heat and gas: daily nominations, the outlook for a year, and the inspection of a history."""
