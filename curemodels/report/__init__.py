"""Tables as text, HTML, LaTeX and CSV, and drawing. Internal: knows no statistics."""

__all__: list[str] = []
