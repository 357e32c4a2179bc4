"""From sequences to a tree of counts: the only place that counts windows.

A `corpus` gives blocks of codes, which `rewriting` changes as the options ask. `tally` counts their
windows, in one process or `distributed`. `sample` runs those steps and checks what they find, and
`count_tree` arranges the windows by context.
"""
