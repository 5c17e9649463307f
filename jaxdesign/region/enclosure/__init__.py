"""A proved bounding box of a region, and a cover of the region by small cells."""

from jaxdesign.region.enclosure.bounds import enclose
from jaxdesign.region.enclosure.box import Enclosure
from jaxdesign.region.enclosure.paving import pave
from jaxdesign.spec.polynomial import Terms

__all__ = ["Enclosure", "Terms", "enclose", "pave"]
