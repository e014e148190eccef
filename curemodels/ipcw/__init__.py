"""From the censoring distribution to cure coefficients. Internal: arrays only."""

__all__: list[str] = []
