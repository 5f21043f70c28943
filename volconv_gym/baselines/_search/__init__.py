"""The searches that tune the rules. Each takes a ``Tuner``, whose ``Selection`` picks among candidates."""
