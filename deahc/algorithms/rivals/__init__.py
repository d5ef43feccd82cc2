"""The algorithms that Section V-G sets DEahcSPX against, and a local search that two use."""
