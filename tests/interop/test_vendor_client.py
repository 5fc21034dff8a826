"""The vendor's two clients, unchanged, against our emulator."""

import asyncio
import inspect
import json
import time
import urllib.request
import uuid

import dream
import numpy as np
import pyarrow.parquet as pq
import pytest
import websockets.asyncio.client
import websockets.client
from episodes import FRAME_PNG, FRAMES, MILS, SLUG, make_actions, make_frame, to_npy, write_episodes

KEY = "dre_interop"
EPISODE = {"start_frame": FRAME_PNG, "actions": make_actions()}
WIRE_EPISODE = {"frame_bytes": FRAME_PNG, "actions_bytes": to_npy(make_actions())}


@pytest.fixture(scope="module")
def emulator(start_emulator):
    return start_emulator("--api-key", KEY)


@pytest.fixture(scope="module")
def older(start_emulator):
    return start_emulator("--older-server")


@pytest.fixture(scope="module")
def poor(start_emulator):
    return start_emulator("--balance-usd", 0.0012)


@pytest.fixture
def wait():
    """Gives the value of a call to either client."""
    with asyncio.Runner() as runner:
        yield lambda value: runner.run(value) if inspect.iscoroutine(value) else value


@pytest.fixture(params=[dream.Client, dream.AsyncClient], ids=["sync", "async"])
def connect(request, wait):
    clients = []

    def connect(emulator, api_key=KEY):
        retries = dream.RetryPolicy(max_delay_s=0.01)
        clients.append(request.param(api_key=api_key, base_url=emulator.url, retry_policy=retries))
        return clients[-1]

    yield connect
    for client in clients:
        wait(client.close())


@pytest.fixture
def client(connect, emulator):
    return connect(emulator)


@pytest.fixture
def model(client, wait):
    return wait(client.models.get(SLUG))


@pytest.fixture
def spent(emulator):
    """Gives the mils that this test has spent."""
    before = emulator.ledger["spentMils"]
    return lambda: emulator.ledger["spentMils"] - before


def test_catalog(client, model, wait):
    assert (model.action_dim, model.chunk_size, model.resolution) == (384, 12, (480, 640))
    assert (model.spec.price_per_frame_usd, model.spec.default_num_steps) == (0.0005, 35)
    active, inactive = wait(client.models.list())
    assert active.spec == model.spec and active.active
    with pytest.raises(dream.ModelNotActiveError):
        wait(inactive.predict(**EPISODE))
    with pytest.raises(dream.ModelNotFoundError):
        wait(client.models.get("no/such model"))


def test_service(client, wait):
    assert wait(client.healthz()) == {"status": "ok"}
    assert wait(client.status())["model"] == SLUG
    assert {"slug": SLUG, "price_per_frame_usd": 0.0005} in wait(client.specs())["specs"]


def test_predict(model, wait, spent, tmp_path):
    settings = {"seed": 7, "num_steps": 20, "guidance": 1.5, "score": True}
    rollout = wait(model.predict(make_frame(), make_actions(), **settings))
    assert (rollout.model, rollout.frames, rollout.resolution) == (SLUG, FRAMES, (480, 640))
    assert (rollout.seed, rollout.cost_usd, spent()) == (7, 0.0065, MILS)
    assert None not in (rollout.psnr_db, rollout.ssim, rollout.lpips)
    assert rollout.created <= time.time() < rollout.video_url_expires_at
    assert rollout.save(tmp_path / "a.mp4").read_bytes() == rollout.mp4_bytes()
    video = rollout.video()
    assert video.shape == (FRAMES, 480, 640, 3)
    assert np.abs(video[0].astype(int) - make_frame()).mean() < 2
    assert not np.array_equal(video[0], video[-1])


def test_a_key_replays_the_rollout_unpaid(model, wait, spent):
    key = str(uuid.uuid4())
    first, second = (wait(model.predict(**EPISODE, idempotency_key=key)) for _ in range(2))
    assert (first.id, spent()) == (second.id, MILS)


def test_async_mode(model, wait, emulator, spent):
    queued = wait(model.predict(**EPISODE, mode="async", webhook_url=f"{emulator.url}/hook"))
    assert queued.video_url == ""
    # The vendor's SDK has no call for this route.
    url, headers = f"{emulator.url}/v1/rollouts/{queued.id}", {"Authorization": f"Bearer {KEY}"}
    for _ in range(600):
        with urllib.request.urlopen(urllib.request.Request(url, headers=headers)) as reply:
            rollout = dream.Rollout.from_json_envelope(json.load(reply))
        if rollout.video_url:
            break
        time.sleep(0.05)
    assert (rollout.mp4_bytes()[4:8], spent()) == (b"ftyp", MILS)


def test_a_batch_keeps_its_order(model, wait, spent):
    sequences = [make_actions(seed) for seed in range(3)]
    batch = wait(model.predict_batch(start_frame=FRAME_PNG, actions=np.stack(sequences)))
    assert (batch.batch_size, batch.cost_usd, spent()) == (3, 0.0195, 3 * MILS)
    singles = [wait(model.predict(FRAME_PNG, actions)).mp4_bytes() for actions in sequences]
    assert [rollout.mp4_bytes() for rollout in batch] == singles


def test_wire_level(client, wait, emulator):
    response = wait(client.predict(**WIRE_EPISODE, seed=3, num_steps=10, guidance=2.0))
    assert (response.frames.shape, response.estimated_charge_usd) == ((FRAMES, 480, 640, 3), 0.0065)
    assert response.request_id == emulator.ledger["entries"][-1]["id"]
    lengths = [to_npy(make_actions(steps=steps)) for steps in (24, 12)]
    batch = wait(client.predict_batch(frame_bytes=FRAME_PNG, actions_bytes_list=lengths))
    assert [len(rollout.frames) for rollout in batch.rollouts] == [25, 13]


def test_a_bad_shape_is_refused_unpaid(client, wait, spent):
    with pytest.raises(dream.ValidationError) as refusal:
        wait(client.predict(frame_bytes=FRAME_PNG, actions_bytes=to_npy(make_actions(steps=13))))
    assert (refusal.value.status_code, spent()) == (422, 0)


def test_billing(client, model, wait, emulator):
    wait(model.predict(**EPISODE))
    checkout = wait(client.billing.topup(amount_usd=25))
    assert checkout.amount_cents == 2500
    urllib.request.urlopen(checkout.url).close()
    credit, debit = wait(client.billing.transactions(limit=2))
    assert (credit.kind, credit.amount_mils, credit.id) == ("credit", 250_000, checkout.session_id)
    assert (debit.kind, debit.amount_mils) == ("debit", -MILS)
    balance = wait(client.billing.balance())
    assert balance.balance_mils == credit.balance_after_mils == emulator.ledger["balanceMils"]


def test_predict_many(client, wait, spent, tmp_path):
    source = dream.io.frames_from_dir(write_episodes(tmp_path / "in", "abcde"))
    estimate = wait(client.estimate_cost(source, spec=SLUG))
    sink = dream.io.RolloutSink.dir(tmp_path / "out")
    result = wait(client.predict_many(source, sink, spec=SLUG, progress=False))
    assert (result.ok, result.failed) == (5, 0)
    assert spent() == round(estimate.total_usd * 10_000) == 5 * MILS
    assert pq.read_table(tmp_path / "out/metadata.parquet")["status"].to_pylist() == [200] * 5


def frames_of(stream, wait):
    async def collect():
        return [frame async for frame in stream]

    return wait(collect()) if inspect.isasyncgen(stream) else list(stream)


@pytest.mark.parametrize("server", ["emulator", "older"])
def test_sessions(connect, wait, server, request, monkeypatch):
    # The vendor's async client hands the old `connect` an argument that only the new one takes,
    # and so fails before it reaches any server.
    monkeypatch.setitem(vars(websockets.client), "connect", websockets.asyncio.client.connect)
    emulator = request.getfixturevalue(server)
    before = emulator.ledger["spentMils"]
    session = wait(connect(emulator).sessions.create(model=SLUG, initial_frame=FRAME_PNG))
    first = frames_of(session.submit_actions(make_actions(), num_steps=5, seed=1), wait)
    assert len(first) == FRAMES and np.array_equal(first[0], make_frame())
    assert session.envelope["billing"]["debited_mils"] == MILS
    wait(session.close())
    assert emulator.ledger["spentMils"] - before == MILS


def test_401(connect, emulator, wait):
    with pytest.raises(dream.AuthError) as refusal:
        wait(connect(emulator, "dre_wrong").models.list())
    assert refusal.value.status_code == 401 and refusal.value.request_id


def test_402(connect, poor, wait):
    model = wait(connect(poor).models.get(SLUG))
    with pytest.raises(dream.InsufficientCreditsError) as refusal:
        wait(model.predict(**EPISODE))
    assert (refusal.value.balance_mils, refusal.value.requested_mils) == (12, MILS)


def test_429_then_a_refund_then_a_303(connect, start_emulator, wait):
    faults = [
        {"status": 429, "retryAfter": 2, "times": 4},
        {"status": 500, "afterDebit": True},
        {"redirects": 2},
    ]
    emulator = start_emulator(*(f"--fault={json.dumps(fault)}" for fault in faults))
    client = connect(emulator)
    with pytest.raises(dream.RateLimitError) as refusal:
        wait(client.predict(**WIRE_EPISODE))
    assert refusal.value.retry_after == 2
    with pytest.raises(dream.ServerError):
        wait(client.predict(**WIRE_EPISODE))
    assert wait(wait(client.models.get(SLUG)).predict(**EPISODE)).frames == FRAMES
    kinds = [line.kind for line in wait(client.billing.transactions())]
    assert kinds == ["debit", "refund", "debit", "credit"]


def test_older_server(connect, older, wait):
    client = connect(older)
    rollout = wait(wait(client.models.get(SLUG)).predict(**EPISODE))
    assert (rollout.video_url, rollout.cost_usd, rollout.mp4_bytes()[4:8]) == ("", 0.0065, b"ftyp")
    assert SLUG in wait(client.specs())["specs"]
    balance = wait(client.billing.balance())
    assert balance.balance_mils == round(older.ledger["balanceMils"], -2)


@pytest.mark.parametrize("runtime", ["deno", "bun"])
def test_a_lost_reply_costs_the_vendors_client_twice(start_emulator, runtime):
    emulator = start_emulator('--fault={"drop":true}', runtime=runtime)
    with dream.Client(base_url=emulator.url) as client:
        client.models.get(SLUG).predict(**EPISODE, idempotency_key=str(uuid.uuid4()))
    assert emulator.ledger["spentMils"] == 2 * MILS
