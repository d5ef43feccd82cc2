"""Opening the searches that earlier releases saved (docs/api.md, "What keeps working").

auto        going on with an `auto` that another release saved
ranges      checking a saved search that has no digest
"""
