"""Any law between the lowest and the highest CDF of a family (proofs/envelopes.md)."""

from collections.abc import Mapping
from dataclasses import dataclass

from verified_uq.inputs.distributions import Distribution
from verified_uq.inputs.interval import Interval
from verified_uq.inputs.pbox import PBox


@dataclass(frozen=True, eq=False)
class Envelope:
    """Its parameters are no unknown constants of the model, since its laws need not have any."""

    family: Distribution | PBox

    @property
    def parameters(self) -> Mapping[str, Interval]:
        return self.family.parameters if isinstance(self.family, PBox) else {}
