"""Learn ten digits one after another, seeing each image once, and forget none of them."""

from sklearn.datasets import load_digits
from sklearn.model_selection import train_test_split

from seqshrink import StreamingQDA


def main() -> tuple[float, float]:
    X, y = load_digits(return_X_y=True)
    X_train, X_test, y_train, y_test = train_test_split(X, y, stratify=y, random_state=0)

    model = StreamingQDA("predictive")
    for digit in range(10):
        model.partial_fit(X_train[y_train == digit], y_train[y_train == digit])
        known = y_test <= digit
        streamed = model.score(X_test[known], y_test[known])
        print(f"after digit {digit}: {streamed:.1%} right on the digits so far")

    refitted = StreamingQDA("predictive").fit(X_train, y_train).score(X_test, y_test)
    print(f"fitted on everything at once: {refitted:.1%}")
    return streamed, refitted


if __name__ == "__main__":
    main()
