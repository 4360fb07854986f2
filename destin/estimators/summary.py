"""A model's settings, in words."""

from destin.data.text import describe, listing
from destin.training.model import Model
from destin.training.pretrained import Pretrained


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
    if isinstance(network, Pretrained):
        found = {key: found[key] for key in ("covariance", "features")}
        found = {"backbone": network.backbone.name, "digest": network.backbone.digest[:16]} | found
        found["input"] = describe((*network.preprocessing.crop, model.format.shape[-1]))
    if model.classes is not None and model.encoder:
        found |= {"read-out": design.readout}
        found |= {} if model.is_pretrained else model.encoder.settings()
        found["augmentation"] = design.augment or "none"
        found["labels seen"] = (
            f"{model.statistics.count:,}" if model.statistics else "not kept (predict-only)"
        )
        if model.statistics:
            found["distinct images"] = f"{model.statistics.distinct_count:,}"
        found["classes"] = listing(model.classes.tolist(), 20)
    return found
