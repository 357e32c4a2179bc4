"""From a tree of counts to a kernel, and how well the data supports it.

`fit` counts the data and hands the counts to an `estimator`: `frequencies`, `selection`, `bayes` or
`auto`. `smoothing` fills the zeros of the result, `significance` tests them, and `evidence` reports
on them. `likelihood`, `held_out` and `sweep` compare models.
"""
