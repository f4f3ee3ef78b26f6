"""Counts what passes."""

from acquisition.model.signals import Block, Gap, Sink, Trigger


class Tally(Sink):
    """`frames` came from the source, and `lost` did not."""

    frames = triggers = lost = gaps = 0

    def raw(self, block: Block) -> None:
        self.frames += len(block.stamps)

    def trigger(self, trigger: Trigger) -> None:
        self.triggers += 1

    def gap(self, gap: Gap) -> None:
        self.lost += gap.lost or 0
        self.gaps += 1
