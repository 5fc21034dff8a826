import assert from "node:assert/strict";
import { test } from "node:test";
import { Client } from "../../../mod.ts";
import { npy, png, QUICK_RETRY, TINY, until } from "../../support/rig.ts";
import { serve } from "../../support/servers.ts";

async function postsAt({ url }) {
  const posts = await (await fetch(`${url}/posts`)).json();
  return posts.map(({ headers, body }) => {
    const [, boundary] = /^multipart\/form-data; boundary=(.+)/.exec(headers["content-type"]);
    // The last line break is optional, and Deno leaves it out.
    const text = atob(body).replaceAll(boundary, "boundary").trimEnd();
    return { headers, size: atob(body).length, text };
  });
}

test("a form has a length, and the same bytes as the runtime's own FormData", async () => {
  await using server = await serve("tap", { model: TINY });
  for (const own of [undefined, (url, init) => fetch(url, init)]) {
    const client = new Client({ baseUrl: server.url, fetch: own });
    const model = await client.models.active();
    await model.predict({ startFrame: png(), actions: npy(), guidance: 1.5 });
    await model.predictBatch({ startFrame: png(), actions: [npy(1), npy(2)], numSteps: 3 });
  }
  const posts = await postsAt(server);
  assert.equal(posts.length, 4);
  for (const { headers, size } of posts) assert.equal(headers["content-length"], String(size));
  assert.deepEqual([posts[0].text, posts[1].text], [posts[2].text, posts[3].text]);
});

test("a retry sends the same bytes, even if the caller has reused its buffer", async () => {
  await using server = await serve("tap", {
    model: TINY,
    faults: [{ status: 429, retryAfter: 1 }],
  });
  const model = await new Client({ baseUrl: server.url, retry: QUICK_RETRY }).models.active();
  const [startFrame, actions] = [png(), npy()];
  const buying = model.predict({ startFrame, actions });
  await until(async () => (await postsAt(server)).length > 0);
  startFrame.fill(0);
  await buying;
  const [first, second] = await postsAt(server);
  assert.equal(second.text, first.text);
  assert.deepEqual(actions, npy());
});
