"""The native model file, as JSON and as .npz, with one codec for each kind of model."""

from skelchain.formats.native.fitted import FittedTreeCodec
from skelchain.formats.native.json_model import codec_for, register_codec
from skelchain.formats.native.listed import ExploredCodec, ForbiddenWordsCodec
from skelchain.formats.native.tables import BY_STORAGE
from skelchain.formats.native.trees import ContextTreeCodec
from skelchain.kernels.black_box import Explored
from skelchain.kernels.fitted import FittedTree
from skelchain.kernels.forbidden import ForbiddenWords
from skelchain.kernels.table import Table, table_laws_of

register_codec(ContextTreeCodec())
register_codec(FittedTreeCodec(), FittedTree)
register_codec(ForbiddenWordsCodec(), ForbiddenWords)
register_codec(ExploredCodec(), Explored)
register_codec(BY_STORAGE["dense"])
register_codec(BY_STORAGE["sparse"])
codec_for.register(Table, lambda kernel: BY_STORAGE[table_laws_of(kernel).storage])
