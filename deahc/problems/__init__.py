"""The test functions. Read `catalogue` for what there is and `formulas` for the mathematics."""
