"""What all models and results share. Internal: written against the protocols in `_fit`."""

__all__: list[str] = []
