"""Solvers shared by the models. Internal: NumPy and SciPy only."""

__all__: list[str] = []
