"""Fertility by age of mother, and its total."""
