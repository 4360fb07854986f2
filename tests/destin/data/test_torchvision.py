"""Against the real package, on files in its own layout. Run by `make test-torchvision`."""

import hashlib
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import savemat

from destin.data import Split, as_images, open_dataset
from destin.data.named import REMOTES
from tests.destin.data.files import as_floats, assert_holds, class_files, idx_files, read_all, write

pytestmark = pytest.mark.torchvision


@pytest.fixture
def root(cache, digits):
    x, y = digits
    files = idx_files(x[:40], y[:40]) | idx_files(x[40:], y[40:], "t10k")
    write(cache / "torchvision/MNIST/raw", files)
    write(cache / "torchvision/FashionMNIST/raw", files)
    return cache / "torchvision"


def test_addresses_and_checksums_are_torchvisions():
    from torchvision.datasets import MNIST, FashionMNIST

    for name, theirs in {"mnist": MNIST, "fashion-mnist": FashionMNIST}.items():
        assert list(REMOTES[name].mirrors) == theirs.mirrors
        assert REMOTES[name].checksums == dict(theirs.resources)


@pytest.mark.parametrize("name", ["MNIST", "fashion-mnist"])
def test_by_name(root, digits, name, capfd):
    x, y = digits
    dataset = open_dataset(f"torchvision:{name}")
    assert_holds(dataset.train, x[:40], y[:40])
    assert_holds(dataset.test, x[40:], y[40:])
    pickled = pickle.dumps(dataset.train.images)
    assert len(pickled) < 2000
    assert_array_equal(read_all(pickle.loads(pickled)), as_floats(x[:40]))
    assert capfd.readouterr() == ("", "")


def test_emnist_needs_a_part_and_is_turned_upright(root, digits):
    x, y = digits
    for split in ("train", "test"):
        write(root / "EMNIST/raw", idx_files(x.swapaxes(1, 2), y, f"emnist-digits-{split}"))
    assert_holds(open_dataset("torchvision:EMNIST:digits").test, x, y)
    with pytest.raises(ValueError, match=r"add a part.*letters, digits"):
        open_dataset("torchvision:EMNIST")


def test_svhn_names_its_splits(root, photos, monkeypatch):
    from torchvision.datasets import SVHN

    x, y = photos
    for split, rows in {"train": slice(15), "test": slice(15, 20)}.items():
        path = root / f"{split}_32x32.mat"
        savemat(path, {"X": np.moveaxis(x[rows], 0, -1), "y": y[rows, None]})
        checksum = hashlib.md5(path.read_bytes()).hexdigest()
        monkeypatch.setitem(SVHN.split_list, split, ["", path.name, checksum])
    dataset = open_dataset("torchvision:SVHN")
    assert_holds(dataset.train, x[:15], y[:15])
    assert_holds(dataset.test, x[15:], y[15:])


def test_eurosat_has_class_names_and_no_splits(root, photos):
    names = ["Forest", "River"] * 10
    write(root / "eurosat/2750", class_files(photos[0], names))
    dataset = open_dataset("torchvision:EuroSAT")
    assert dataset.test is None
    assert dataset.train.labels.tolist() == sorted(names)


def test_mistakes_get_one_line(monkeypatch):
    from torchvision.datasets import KMNIST

    with pytest.raises(ValueError, match="did you mean CIFAR10"):
        open_dataset("torchvision:CIFAT10")
    monkeypatch.setattr(KMNIST, "mirrors", [])
    with pytest.raises(OSError, match=r"^torchvision:KMNIST: .*Error downloading[^\n]*$"):
        open_dataset("torchvision:KMNIST")


def test_datasets_loaders_and_tensors(root, digits):
    import torch
    from torch.utils.data import DataLoader, IterableDataset, Subset, TensorDataset
    from torchvision.datasets import MNIST
    from torchvision.transforms import ToTensor, v2

    x, y = digits[0][:40], digits[1][:40]
    tensors = MNIST(root, transform=ToTensor())

    class Stream(IterableDataset):
        def __iter__(self):
            return ({"image": image, "label": label} for image, label in tensors)

    labelled = [
        MNIST(root),
        MNIST(root, transform=v2.ToImage()),
        tensors,
        Subset(tensors, range(40)),
        TensorDataset(tensors.data, tensors.targets),
        Stream(),
        DataLoader(tensors, batch_size=7),
        DataLoader(tensors, batch_size=None),
        DataLoader(Stream(), batch_size=7),
    ]
    like = as_images(x)[0].format
    for source in labelled:
        assert_holds(Split(*as_images(source)), x, y)
        assert_holds(Split(*as_images(source, like=like)), x, y)
    tracked = (tensors.data[:, None] / 255).requires_grad_()
    unlabelled = [tensors.data, tensors.data.to(torch.bfloat16), tracked, list(tracked)]
    for source in [*unlabelled, TensorDataset(tensors.data), DataLoader(tensors.data, 7)]:
        assert_holds(Split(*as_images(source)), x, None)


def test_a_shuffled_loader_keeps_labels_with_their_images(root, digits):
    from torch.utils.data import DataLoader
    from torchvision.datasets import MNIST
    from torchvision.transforms import ToTensor

    images, labels = as_images(DataLoader(MNIST(root, transform=ToTensor()), 7, shuffle=True))
    expected = {x.tobytes(): y for x, y in zip(as_floats(digits[0]), digits[1], strict=True)}
    assert [expected[x.tobytes()] for x in read_all(images)] == labels.tolist()


def test_normalised_values_are_left_as_they_are(root, digits):
    from torchvision.datasets import MNIST
    from torchvision.transforms import Compose, Normalize, ToTensor

    images, _ = as_images(MNIST(root, transform=Compose([ToTensor(), Normalize(0.13, 0.31)])))
    assert_allclose(read_all(images), (as_floats(digits[0][:40]) - 0.13) / 0.31, atol=1e-6)


def test_targets_that_are_not_classes_are_refused():
    import torch

    masks = torch.utils.data.TensorDataset(torch.zeros(2, 4, 4), torch.zeros(2, 4, 4))
    with pytest.raises(ValueError, match="the target of image 0 is not one class"):
        as_images(masks)
