"""Statistics over runs, figures, and the report page."""
