"""What an ellipsoid is used for: checking rows and designing experiments."""
