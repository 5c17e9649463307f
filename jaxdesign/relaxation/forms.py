"""Which form of the relaxation suits a problem."""

import numpy as np

from jaxdesign.model.instance import Source
from jaxdesign.relaxation.node_hierarchy import NodeHierarchy


def node_hierarchy(source: Source, rng: np.random.Generator) -> NodeHierarchy:
    return NodeHierarchy(source, rng)


def for_nodes(source: Source) -> Source:
    return source
