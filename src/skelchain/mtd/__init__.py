"""Everything that only mixture transition distribution models need.

Importing this folder registers their own method for each question that has one. Nothing outside it
knows that they exist.
"""

from skelchain.kernels.context_tree import as_tree_laws
from skelchain.kernels.truncation import truncated
from skelchain.long_run.forecast import forecast_symbols
from skelchain.long_run.simulation import continue_histories
from skelchain.long_run.stationary import class_laws
from skelchain.mtd.decomposition import MTDDecomposition
from skelchain.mtd.laws import MTDLaws
from skelchain.mtd.long_run import continue_mtd, forecast_mtd, mtd_class_laws
from skelchain.mtd.supports import MTDSupports
from skelchain.structure.classes import decompose
from skelchain.structure.supports import supports_of

as_tree_laws.register(MTDLaws, lambda laws: as_tree_laws(laws.expanded))
truncated.register(MTDLaws, lambda laws, model, rule: truncated(laws.expanded, model, rule))
supports_of.register(MTDLaws, MTDSupports)
decompose.register(MTDLaws, MTDDecomposition)
class_laws.register(MTDLaws, mtd_class_laws)
continue_histories.register(MTDLaws, continue_mtd)
forecast_symbols.register(MTDLaws, forecast_mtd)
