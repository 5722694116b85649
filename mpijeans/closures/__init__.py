"""From components to velocity moments. The paper's closure fits the radial variance; the flexible one, the orbits."""

# Both tell the shared chain how to evaluate them. Doing so at once gives its compiled code one key in the cache.
from .flexible import evaluation
from .paper import paper_moves

__all__ = ["evaluation", "paper_moves"]
