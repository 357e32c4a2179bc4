"""The model file, which docs/model-file.md defines, as JSON and as .npz.

`fields` says how a field is described, `json_model` and `npz_model` read and write whole files,
and each of the other modules lists the fields of one or two kinds of model. Those are imported
only when a file or a kernel is of their kind.
"""
