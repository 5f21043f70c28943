"""Exact computation on the finite Markov chain, behind ``baselines.solve`` and ``evaluate``. All private."""
