"""For the same inputs, the vendor's client and ours send the same requests."""

import hashlib
import io
import json
import re
import uuid
from contextlib import chdir
from pathlib import Path

import dream
import numpy as np
import pytest
from episodes import FRAME_PNG, SLUG, make_actions, make_frame, to_image, to_npy
from PIL import Image
from recorder import record
from werkzeug.wrappers import Request

KEY = "dre_interop"
GIVEN_KEY = "00000000-0000-4000-8000-000000000000"
SETTINGS = {"seed": 7, "num_steps": 20, "guidance": 1.5}
FILES = {"start_frame": "frame.png", "actions": "actions.npy"}
FLAGS = {"current": [], "older": ["--older-server"]}


def make_calls(client, server):
    """The twin of scripts/make_calls.ts."""
    model = client.models.get(SLUG)
    model.predict(**FILES).mp4_bytes()
    model.predict(**FILES, **SETTINGS)
    if server == "older":
        start = {"model": SLUG, "initial_frame": "frame.png", "seed": 7, "num_steps": 20}
        with client.sessions.create(**start) as session:
            for options in ({}, {"seed": 8, "num_steps": 5}):
                list(session.submit_actions(np.load("actions.npy"), **options))
        return

    client.models.list()
    with pytest.raises(dream.ModelNotFoundError):
        client.models.get("no/such model?é")
    client.healthz()
    client.status()
    client.specs()

    later = {"mode": "async", "webhook_url": "https://hooks.invalid/done?é"}
    model.predict("frame.jpg", "actions.npy", score=True, idempotency_key=GIVEN_KEY, **later)
    rows = json.loads(Path("actions.json").read_text())
    model.predict(np.load("floats_chw.npy"), rows)
    model.predict(np.load("bytes_hwc.npy"), rows)
    model.predict_batch(start_frame="frame.png", actions=np.load("batch.npy"), **SETTINGS)
    paths = {"frame_path": "frame.png", "actions_path": "actions.npy"}
    client.predict(**paths)
    client.predict(**paths, **{**SETTINGS, "guidance": 2})
    client.predict_batch(frame_path="frame.png", actions_paths=["actions.npy"] * 2)

    client.billing.balance()
    client.billing.topup(amount_usd=19.99)
    client.billing.transactions()
    client.billing.transactions(limit=1000)


def describe_file(file):
    content = file.read()
    if file.filename.endswith(".npy"):
        # Byte for byte: our header is NumPy's.
        return file.filename, file.content_type, hashlib.sha256(content).hexdigest()
    image = Image.open(io.BytesIO(content))
    pixels = hashlib.sha256(image.tobytes()).hexdigest()
    return file.filename, file.content_type, image.format, image.mode, image.size, pixels


def describe(sent):
    """All of a request that a server could act on, but for ids and signatures."""
    content_type = sent.headers["Content-Type"] or ""
    request = Request.from_values(method=sent.method, data=sent.body, content_type=content_type)
    fields = request.form.to_dict(flat=False)
    if "params" in fields:
        fields["params"] = [json.loads(text) for text in fields["params"]]
    return {
        "line": f"{sent.method} {re.sub(r'_[0-9a-f]{32}|[?]expires=.*', '', sent.target)}",
        "authorization": sent.headers["Authorization"],
        "content_type": request.mimetype,
        "json": request.json if request.is_json else None,
        "fields": fields,
        "files": {name: list(map(describe_file, files)) for name, files in request.files.lists()},
    }


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("inputs")
    random = np.random.default_rng(0)
    files = {
        "frame.png": FRAME_PNG,
        "frame.jpg": to_image(make_frame(), "JPEG"),
        "actions.npy": to_npy(make_actions()),
        "actions.json": json.dumps(random.normal(size=(12, 384)).tolist()).encode(),
        "floats_chw.npy": to_npy(random.random((3, 480, 640), dtype=np.float32)),
        "bytes_hwc.npy": to_npy(make_frame()),
        "batch.npy": to_npy(random.normal(size=(3, 12, 384))),
    }
    for name, content in files.items():
        (folder / name).write_bytes(content)
    return folder


@pytest.fixture(scope="module", params=FLAGS)
def vendor(request, start_emulator, inputs):
    """A server, and what the vendor's client sent to it."""
    emulator = start_emulator(*FLAGS[request.param])
    with record(emulator.url) as proxy, chdir(inputs):
        with dream.Client(api_key=KEY, base_url=proxy.url) as client:
            make_calls(client, request.param)
    return request.param, emulator, proxy


@pytest.mark.parametrize("runtime", ["deno", "bun"])
def test_both_clients_send_the_same(vendor, inputs, run_script, runtime):
    server, emulator, theirs = vendor
    with record(emulator.url) as ours:
        env = {"DREAM_BASE_URL": ours.url, "DREAM_API_KEY": KEY}
        script = "tests/interop/scripts/make_calls.ts"
        run_script(script, server, runtime=runtime, env=env, cwd=inputs)

    expected, received = list(map(describe, theirs.requests)), list(map(describe, ours.requests))
    if server == "older":
        # Ours remembers the 404, and looks at the catalog before it pays a session's advance.
        assert expected.pop(3)["line"] == "POST /v1/rollouts"
        assert received.pop(4)["line"] == "GET /v1/models"
        assert [message["type"] for message in ours.messages] == ["submit_actions"] * 2 + [
            "control"
        ]
    assert [each["line"] for each in received] == [each["line"] for each in expected]
    assert received == expected
    assert ours.messages == theirs.messages

    # Ours gives every rollout a key, where the vendor's sends only the caller's.
    keys = [sent.headers["Idempotency-Key"] for sent in ours.requests]
    assert [key is not None for key in keys] == [s.target == "/v1/rollouts" for s in ours.requests]
    keys = [uuid.UUID(key) for key in keys if key]
    assert len(set(keys)) == len(keys)
    assert (uuid.UUID(GIVEN_KEY) in keys) == (server == "current")
