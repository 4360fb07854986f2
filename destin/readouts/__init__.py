"""What turns beliefs into decisions. A new read-out is a `protocol.Readout` and an entry here."""

from destin.checks import one_of, require
from destin.hierarchy.spec import Design
from destin.readouts.class_nodes import ClassNodes
from destin.readouts.protocol import Readout
from destin.readouts.reduced import Reduced
from destin.readouts.ridge import Ridge

READOUTS: dict[str, Readout] = {"ridge": Ridge(), "qda": ClassNodes()}


def readout_of(design: Design) -> Readout:
    require("readout", design.readout, one_of(READOUTS))
    readout = READOUTS[design.readout]
    return Reduced(readout, design.reduced) if design.reduced else readout
