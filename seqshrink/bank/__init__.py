"""K streaming Gaussians that are scored together. Internal: nodes and mixtures build on it."""

from seqshrink.bank.competition import Member
from seqshrink.bank.diagonal import DiagonalUpdater, IdentityUpdater
from seqshrink.bank.gaussians import Bank

__all__ = ["Bank", "DiagonalUpdater", "IdentityUpdater", "Member"]
