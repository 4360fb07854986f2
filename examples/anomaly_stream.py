"""Flag malignant tumours in a stream of mostly benign ones, with no labels and no training phase.

Each row is scored by the rows before it, and learned unless it is an outlier. The data is the
Wisconsin diagnostic set (Wolberg, Street and Mangasarian), as scikit-learn ships it.
"""

from collections import Counter

import numpy as np
from sklearn.datasets import load_breast_cancer
from sklearn.metrics import roc_auc_score

from seqshrink import StreamingDetector

WARM_UP = 50  # the detector learns this many rows before it turns any away


def main() -> float:
    data = load_breast_cancer()
    rng = np.random.default_rng(0)
    rare = rng.choice(np.flatnonzero(data.target == 0), 20, replace=False)
    order = rng.permutation(np.concatenate([np.flatnonzero(data.target), rare]))
    X, malignant = data.data[order], data.target[order] == 0

    detector = StreamingDetector(false_alarm_rate=0.05)
    detector.partial_fit(X[:WARM_UP])
    X, malignant = X[WARM_UP:], malignant[WARM_UP:]
    scores = detector.score_and_update(X)
    alarms = scores < detector.offset_

    area = roc_auc_score(malignant, -scores)
    print(f"alarms on {alarms[malignant].sum()} of {malignant.sum()} malignant rows")
    print(f"alarms on {alarms[~malignant].sum()} of {(~malignant).sum()} benign rows")
    print(f"area under the ROC curve: {area:.3f}")
    blamed = Counter(data.feature_names[detector.explain(X[alarms]).argmax(axis=1)].tolist())
    print("columns most often to blame:", ", ".join(name for name, _ in blamed.most_common(3)))
    return area


if __name__ == "__main__":
    main()
