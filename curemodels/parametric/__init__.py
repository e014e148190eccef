"""Parametric mixture and non-mixture cure models: model, likelihood and results. Internal."""

__all__: list[str] = []
