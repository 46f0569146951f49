"""The settings of the links' carriers."""

from .register import Block

LINK_SETTINGS = Block(182, 14)
