"""Write format 3's file of clips: python -m tests.destin.storage.format3_clips.make

It stands for users' files, so it is never written again once the format is released.
"""

import json
from pathlib import Path

from destin import Destin, LayerSpec
from tests.destin.tiny import stripes

FOLDER = Path(__file__).parent


def main():
    clips = stripes(40, (6, 6))[0].reshape(10, 4, 6, 6)
    new = stripes(12, (6, 6), seed=1)[0].reshape(1, 12, 6, 6)
    layers = [LayerSpec(2, size=3, components=3, memory=2.0, lags=2, grid=2)]
    model = Destin("video", layers=layers).fit(clips)
    model.step(new[0, 0])
    model.save(FOLDER / "lagged.destin")
    outputs = {"lagged": {"transform": model.transform(new).tolist()}}
    expected = {"images": new.tolist(), "outputs": outputs}
    (FOLDER / "expected.json").write_text(json.dumps(expected) + "\n")


if __name__ == "__main__":
    main()
