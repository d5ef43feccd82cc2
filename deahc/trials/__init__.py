"""Cells (a problem, an algorithm and settings), their trials, and the store that keeps them."""
