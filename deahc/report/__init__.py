"""From results to what a reader sees: verdicts, tables, figures, claims and the report page."""
