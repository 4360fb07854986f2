"""Flag malignant tumours in a stream of mostly benign ones, with no labels and no training phase.

Each row is scored by the rows before it, then absorbed. The data is the Wisconsin diagnostic set
(Wolberg, Street and Mangasarian), as scikit-learn ships it.
"""

import numpy as np
from sklearn.datasets import load_breast_cancer
from sklearn.metrics import roc_auc_score

from seqshrink import ShrinkageUpdater

WARM_UP = 20  # fewer rows than the 30 features: the sample covariance has no inverse yet


def main() -> float:
    X, benign = load_breast_cancer(return_X_y=True)
    rng = np.random.default_rng(0)
    rare = rng.choice(np.flatnonzero(benign == 0), 20, replace=False)
    order = rng.permutation(np.concatenate([np.flatnonzero(benign), rare]))

    # The features have different units, so each keeps its own variance in the target.
    updater = ShrinkageUpdater(X.shape[1], target="diagonal")
    surprise = -updater.score_and_update(X[order])[WARM_UP:]

    malignant = benign[order][WARM_UP:] == 0
    area = roc_auc_score(malignant, surprise)
    print(f"{malignant.sum()} malignant among {len(malignant)} rows")
    print(f"{malignant[np.argsort(-surprise)[:10]].sum()} of the 10 most surprising are malignant")
    print(f"area under the ROC curve: {area:.3f}")
    return area


if __name__ == "__main__":
    main()
