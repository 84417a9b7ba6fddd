"""Net migration: its level, and its pattern over sex and age."""
