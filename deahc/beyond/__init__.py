"""What only the notebooks in notebooks/beyond need. Some of it takes the `peers` extra."""
