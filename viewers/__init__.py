"""Drawing: the live window and the PDF report. Importing this loads neither toolkit."""

__all__: list[str] = []
