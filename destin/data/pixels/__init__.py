"""Raw values and how they become images: where they lie, their axes, their scale and size."""
