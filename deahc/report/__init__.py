"""Drawing and writing: tables, figures and the report. It decides nothing."""
