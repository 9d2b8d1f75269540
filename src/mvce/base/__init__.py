"""What every other package uses: errors, options, keys, times and files."""
