"""Running a notebook's code in this process, which is much quicker than starting a kernel."""

import nbformat


def run_cells(path, stop_before=None, names=None, **typed):
    """The names that the cells leave, with `typed` as if typed into the parameters cell."""
    names = {} if names is None else names
    for cell in nbformat.read(path, 4).cells:
        if cell.cell_type == "code":
            if stop_before and stop_before in cell.source:
                break
            exec(cell.source, names)
            names |= typed if "parameters" in cell.metadata.get("tags", []) else {}
    return names
