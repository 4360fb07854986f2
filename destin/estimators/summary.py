"""A model's settings, in words."""

from destin.data.text import describe, listing
from destin.training.model import Model


def settings_of(model: Model) -> dict[str, str]:
    network, design = model.network, model.network.design
    found = {
        "covariance": design.covariance,
        "inverse": design.inverse,
        "seed": str(network.seed),
        "input": describe(model.format.shape),
        "polarity": model.format.polarity,
        "frames seen" if design.clips else "images seen": f"{network.seen:,}",
        "features": f"{sum(network.blocks):,}",
    }
    if model.classes is not None and model.encoder:
        found |= {"read-out": design.readout} | model.encoder.settings()
        found["augmentation"] = design.augment or "none"
        found["labels seen"] = (
            f"{model.statistics.count:,}" if model.statistics else "not kept (predict-only)"
        )
        found["classes"] = listing(model.classes.tolist(), 20)
    return found
