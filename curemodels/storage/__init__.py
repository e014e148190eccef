"""The saved file and its migrations. Internal: only this package knows the saved keys."""

__all__: list[str] = []
