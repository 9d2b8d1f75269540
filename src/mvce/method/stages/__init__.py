"""The method, one stage a file. The library and the flow call these same functions."""
