"""Stage 2, cells: each format as text and numbers in rows and columns, none of it understood yet."""
