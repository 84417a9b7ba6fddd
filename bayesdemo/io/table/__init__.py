"""Stage 4, the tidy table: made from layouts, audited, and then turned into arrays for the models."""
