"""Stage 3, layout: where the tables are, and what each row, column and section means."""
