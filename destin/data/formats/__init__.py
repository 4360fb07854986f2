"""The file formats. A new one is one module, and one entry in `choice.FORMATS`."""
