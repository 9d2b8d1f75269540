"""When a row is an alarm, and when a batch of rows is an incident."""
