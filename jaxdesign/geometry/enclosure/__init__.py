"""A proved bounding box of a region, and a cover of the region by small cells."""

from jaxdesign.geometry.enclosure.bounds import enclose
from jaxdesign.geometry.enclosure.box import Enclosure
from jaxdesign.geometry.enclosure.paving import pave
from jaxdesign.spec.polynomial import Terms

__all__ = ["Enclosure", "Terms", "enclose", "pave"]
