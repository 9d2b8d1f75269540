"""The verdict on one group: by period where rows have times, and else by batch."""
