"""Regions, fitted together: the whole's forecast, and each region's lasting departure from it."""
