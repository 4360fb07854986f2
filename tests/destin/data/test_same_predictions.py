"""The same images give the same model and the same predictions, whatever holds them."""

import pytest
from numpy.testing import assert_array_equal

import destin
from destin.data import as_images, open_dataset
from tests.destin.data.files import FORMATS, idx_files, write


def fitted(*data):
    return destin.DestinClassifier(preset="small", random_state=0).fit(*data)


@pytest.fixture(scope="module")
def model(digits):
    return fitted(*digits)


@pytest.mark.parametrize("format", FORMATS)
def test_files(tmp_path, digits, model, format):
    expected = model.predict_proba(digits[0])
    write(tmp_path, FORMATS[format](*digits))
    conformed = open_dataset(tmp_path, like=as_images(digits[0])[0].format).train
    assert_array_equal(model.predict_proba(conformed.images), expected)
    split = open_dataset(tmp_path).train
    own = fitted(split.images, split.labels)
    assert_array_equal(own.classes_, model.classes_)
    assert_array_equal(own.predict_proba(digits[0]), expected)


@pytest.mark.torchvision
def test_torchvision(cache, digits, model):
    from torch.utils.data import DataLoader
    from torchvision.datasets import MNIST
    from torchvision.transforms import ToTensor

    root = cache / "torchvision"
    write(root / "MNIST/raw", idx_files(*digits) | idx_files(*digits, "t10k"))
    split = open_dataset("torchvision:MNIST").train
    loader = DataLoader(MNIST(root, transform=ToTensor()), batch_size=16)
    expected = model.predict_proba(digits[0])
    for data in [(split.images, split.labels), (MNIST(root),), (loader,)]:
        assert_array_equal(model.predict_proba(data[0]), expected)
        assert_array_equal(fitted(*data).predict_proba(digits[0]), expected)
