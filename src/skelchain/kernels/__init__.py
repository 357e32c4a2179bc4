"""The kinds of kernel. They know nothing of what is computed from them.

`model` declares what every kind supplies. `context_tree`, `table`, `forbidden`, `black_box` and
`fitted` are the kinds, and `absorbing` and `truncation` make one kernel from another.
"""
