"""The distance past which a row is an alarm, and how far normal rows stray."""
