"""The mixture cure model's EM algorithm. Internal: arrays only."""

__all__: list[str] = []
