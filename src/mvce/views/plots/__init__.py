"""Results as pictures, drawn with Matplotlib."""
