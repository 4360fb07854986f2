"""Registration of each photograph to a template that is learned from good ones.

From the bottom up: `pose` is the geometry; `limits` says which poses are undone; `template` finds
an image's pose; `learning` builds the template and chooses the kind of alignment; `border` fills
what a warp leaves empty; `aligner` joins them.
"""

from destin.detection.alignment.aligner import ALIGNMENTS, Aligner
from destin.detection.alignment.pose import Pose

__all__ = ["ALIGNMENTS", "Aligner", "Pose"]
