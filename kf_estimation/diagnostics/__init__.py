"""Records into findings in plain words.

`wording/` phrases every finding, for /diagnostics, `check` and the report alike. `health` judges a
running estimator.
"""
