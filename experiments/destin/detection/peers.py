"""anomalib's PaDiM and PatchCore on ResNet-18, with anomalib's defaults but for the coreset.

anomalib picks PatchCore's coreset with one pass over all patches for each pick, which takes hours
on two cores. `coreset` makes the same greedy picks in blocks.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from destin.data import Images
from destin.threads import pieces

BACKBONE = "resnet18.a1_in1k"
BATCH = 8
CORESET_SHARE, LARGEST_CORESET = 0.1, 8192
PROJECTED = 128  # dimensions in which the coreset is picked, as in Roth and others (2022)
_MEAN, _STD = np.array([[0.485, 0.456, 0.406], [0.229, 0.224, 0.225]], np.float32)
_CANDIDATES, _ROWS = 4096, 8192


def batches(images: Images, size: int = BATCH) -> Iterator[Any]:
    import torch

    for rows in pieces(len(images), size):
        yield torch.from_numpy((images.read(rows) - _MEAN) / _STD).permute(0, 3, 1, 2).contiguous()


def padim(good: Images, seed: int) -> Any:
    from anomalib.models.image.padim.torch_model import PadimModel

    model = _shown(lambda: PadimModel(BACKBONE, n_features=100), good, seed)
    model.fit()
    return model.eval()


def patchcore(good: Images, seed: int) -> Any:
    import torch
    from anomalib.models.image.patchcore.torch_model import PatchcoreModel

    model = _shown(lambda: PatchcoreModel(["layer2", "layer3"], BACKBONE), good, seed)
    patches = torch.vstack(model.embedding_store)
    model.embedding_store.clear()
    axes = np.random.default_rng(seed).standard_normal((patches.shape[1], PROJECTED), np.float32)
    count = min(int(CORESET_SHARE * len(patches)), LARGEST_CORESET)
    model.memory_bank = patches[coreset(patches.numpy() @ axes, count)]
    return model.eval()


PEERS = {"padim": padim, "patchcore": patchcore}


def results(model: Any, images: Images, batch: int = BATCH) -> tuple[np.ndarray, np.ndarray]:
    """Scores (n,) and maps (n, height, width)."""
    import torch

    with torch.inference_mode():
        found = [model(part) for part in batches(images, batch)]
    scores = np.concatenate([part.pred_score.numpy().ravel() for part in found])
    return scores, np.concatenate([part.anomaly_map[:, 0].numpy() for part in found])


def coreset(rows: np.ndarray, count: int) -> list[int]:
    """Greedy k-centre from row 0: each pick is the row that is farthest from all earlier picks.

    Distances only shrink, so picks among the farthest candidates are right for as long as they
    are no nearer than the nearest candidate was. Only then are all rows brought up to date.
    """
    norms, nearest = np.square(rows).sum(axis=1), np.full(len(rows), np.inf, rows.dtype)
    picks, known = [0], 0
    while len(picks) < count:
        centres, lengths = -2 * rows[picks[known:]].T, norms[picks[known:]]
        for start in range(0, len(rows), _ROWS):
            part = slice(start, start + _ROWS)
            squares = rows[part] @ centres
            squares += lengths
            np.minimum(nearest[part], squares.min(axis=1) + norms[part], out=nearest[part])
        known, top = len(picks), np.argsort(nearest)[-_CANDIDATES:]
        own, left, bound = rows[top], nearest[top], nearest[top[0]]
        while len(picks) < count and left[best := left.argmax()] >= bound:
            picks.append(int(top[best]))
            left = np.minimum(left, norms[top] + norms[top[best]] - 2 * (own @ own[best]))
    return picks


def _shown(make: Any, good: Images, seed: int) -> Any:
    """A model that has stored the features of the good images."""
    import torch

    torch.manual_seed(seed)
    model = make().train()
    for batch in batches(good):
        model(batch)
    return model
