"""The home folder: results, their catalog, and what a refresh starts from."""
