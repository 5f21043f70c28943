"""Scripts that write the published results. Run each from the project's root, with ``python -m``."""
