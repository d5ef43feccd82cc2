"""`minimize`'s default method and its polish. No table of the paper needs them."""
