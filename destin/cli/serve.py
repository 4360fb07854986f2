from importlib.util import find_spec
from typing import Annotated

from typer import Option

from destin.cli import flags
from destin.server.limits import RequestLimits


def serve(
    model: flags.Model,
    host: Annotated[
        str, Option(metavar="H", help="Any but a loopback address opens it to the network.")
    ] = "127.0.0.1",
    port: Annotated[
        int, Option(min=0, max=65535, metavar="P", help="0 takes any free port.")
    ] = 8000,
    max_bytes: Annotated[
        int, Option(min=1, metavar="N", help="Refuse a longer request.")
    ] = RequestLimits.bytes,
    max_pixels: Annotated[
        int, Option(min=1, metavar="N", help="Refuse a larger image.")
    ] = RequestLimits.pixels,
    max_requests: Annotated[
        int, Option(min=1, metavar="N", help="Refuse a request while so many are waiting.")
    ] = RequestLimits.requests,
    invert: flags.Invert = False,
    threshold: flags.Threshold = None,
    false_alarm_rate: flags.Rate = None,
    backbone: flags.Backbone = None,
) -> int:
    """Answer images over HTTP, and serve a page to try the model on.

    POST /predict takes an image as the body or as a form's file, and GET /health states the
    limits. There is no authentication.
    """
    if not all(map(find_spec, ("fastapi", "uvicorn", "python_multipart"))):
        raise ImportError(
            'serving needs FastAPI, uvicorn and python-multipart: pip install "destin[serve]", '
            'or in a checkout pip install ".[serve]"'
        )
    from destin import load_predictor
    from destin.server import answers, app, running

    own = flags.given(threshold=threshold, false_alarm_rate=false_alarm_rate, backbone=backbone)
    if flags.detects(None, model):
        from destin.cli.detect.common import loaded

        flags.refuse_for_detector(invert=invert)
        service = answers.Service(loaded(model, own).set_params(verbose=False))
    else:
        flags.refuse_for_classifier(**own | {"backbone": None})
        service = answers.Service(load_predictor(model, backbone=backbone), invert)
    service.warm_up()
    limits = RequestLimits(bytes=max_bytes, pixels=max_pixels, requests=max_requests)
    running.run(app.create_app(service, model.name, limits), model.name, host, port)
    return 0
