"""A run as a step from one state to the next, and the home that stores it. It needs no Prefect."""
