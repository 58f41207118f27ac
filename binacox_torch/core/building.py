"""From a matrix to its design, in one pass over blocks of columns. Each is sorted once, and moved once."""

from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from .binning import Binning, EdgeRule, PenaltyWeights
from .design import Design, DiskDesign, Gap
from .device_design import DeviceDesign
from .kernels.binning import Ordered
from .matrix import HOST, DiskArray, Matrix
from .workers import Workers


class Built(NamedTuple):
    design: Design
    binning: Binning  # on the design's device
    quantiles: Tensor  # (p, count) from each column's lowest value to its highest
    known: Tensor  # (p,) values that are not missing


def build_design(
    values: Matrix,
    rule: EdgeRule,
    penalty_weights: PenaltyWeights,
    n_quantiles: int,
    device: torch.device,
    workers: Workers,
) -> Built:
    """The bins go to the ``device``. If that is the host and the matrix is on disk, they go to disk too."""
    n, p = values.shape
    bins: Any
    if device != HOST:
        kind: type[Design] = DeviceDesign
        bins = torch.empty(p, n, dtype=torch.uint8, device=device)
    else:
        kind = DiskDesign if values.is_on_disk else Design
        bins = DiskArray(p, n, np.uint8) if values.is_on_disk else np.empty((p, n), np.uint8)
    gaps: dict[int, Gap] = {}

    def build(part: slice) -> tuple[Binning, Tensor, Tensor]:
        block = values.take(part, device=device)
        ordered = Ordered(block)
        binning, indexes = Binning.of(block, ordered, rule.only(part))
        bins[part] = indexes.numpy() if device == HOST else indexes
        gappy = (ordered.known[:, 0] < n).nonzero()[:, 0]
        if len(gappy):
            masks = block.T[gappy].isnan()
            middles = (indexes[gappy] * masks).amax(1).tolist()
            own = map(Gap, np.packbits(masks.cpu().numpy(), 1), middles)
            gaps.update(zip((part.start + gappy).tolist(), own, strict=True))
        return binning, ordered.quantiles(n_quantiles), ordered.known[:, 0]

    binnings, quantiles, known = zip(*workers.run(build, values.blocks(device)), strict=True)
    binning = Binning.joined(binnings, penalty_weights)
    design = kind(bins, binning.n_bins.cpu().numpy(), rule.n_cuts, gaps)
    return Built(design, binning, torch.cat(quantiles), torch.cat(known))
