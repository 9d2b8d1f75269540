"""--guard: hold new rows against the last version, and keep those of a failure out."""
