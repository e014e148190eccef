"""Burke and Patilea's cure regression: its model, estimators and results. Internal."""

__all__: list[str] = []
