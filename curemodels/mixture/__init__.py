"""The mixture cure model with a Cox latency: its model, algorithm and results. Internal."""

__all__: list[str] = []
