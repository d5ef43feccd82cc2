"""The checked front door for any objective: `minimize`, and `Optimizer` for ask and tell."""
