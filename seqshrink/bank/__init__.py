"""K streaming Gaussians that are scored together. Internal: destin's nodes are built on it."""

from seqshrink.bank.diagonal import DiagonalUpdater, IdentityUpdater
from seqshrink.bank.gaussians import Bank, Member

__all__ = ["Bank", "DiagonalUpdater", "IdentityUpdater", "Member"]
