"""From frames and formulas to checked arrays. The entry points are in `api`."""

__all__: list[str] = []
