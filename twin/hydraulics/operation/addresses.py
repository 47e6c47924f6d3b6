"""From tags to the places where compiled code finds their values."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from twin.arrays import Codes, Ints
from twin.hydraulics.compiled.blocks import Block
from twin.hydraulics.elements.layout import Layout
from twin.scenario.codes import Code

if TYPE_CHECKING:
    from twin.scenario.tags import Tag, TagTable


class Addresses(Block):
    code: Codes
    index: Ints  # the place of the node, the link or the held value


class AddressBook:
    def __init__(self, tags: "TagTable", layout: Layout) -> None:
        self._tags, self._layout = tags, layout
        self._held = {name: i for i, name in enumerate(tags.held)}

    def address(self, tag: "Tag") -> tuple[int, int]:
        if tag.code == Code.HELD:
            return tag.code.value, self._held[tag.name]
        places = self._layout.link_place if tag.kind in ("link", "valve") else self._layout.node_place
        return tag.code.value, places.item(self._tags.elements(tag.kind)[tag.id])

    def locate(self, tags: Sequence["Tag"]) -> Addresses:
        code, index = np.array([self.address(tag) for tag in tags], np.int64).reshape(-1, 2).T
        return Addresses(code=code.astype(np.int8), index=index)
