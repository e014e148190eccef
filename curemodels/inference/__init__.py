"""From coefficients to uncertainty. Internal: knows only a function to refit."""

__all__: list[str] = []
