"""The compiled dynamics and random streams behind every environment and ``simulate``. All private."""
