"""Solves a mixed-integer model, and knows nothing of sites. `search.py` has the stages in order."""
