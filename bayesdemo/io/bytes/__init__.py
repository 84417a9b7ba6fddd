"""Stage 1, bytes: a file loaded, unpacked, recognised by its content, and decoded."""
