"""Results as words and tables, for the terminal, the notebook and the report."""
