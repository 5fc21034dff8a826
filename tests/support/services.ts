import { openHub, WRITE_TOKEN } from "./hub.ts";
import { startMemoryS3 } from "./memory_s3.ts";

/** Starts an engine, a Hub, and a bucket with these objects. `env` leads a program to all three. */
export async function startServices(emulator, objects) {
  const stack = new AsyncDisposableStack();
  const engine = stack.use(await emulator.listen());
  const bucket = stack.use(await startMemoryS3({}));
  const hub = stack.use(await openHub());
  for (const [key, body] of Object.entries(objects)) {
    await (await fetch(`${bucket.url}/robots/${key}`, { method: "PUT", body })).bytes();
  }
  const env = {
    DREAM_API_KEY: "dre_key",
    DREAM_BASE_URL: engine.url,
    AWS_ENDPOINT_URL: bucket.url,
    AWS_ACCESS_KEY_ID: "test",
    AWS_SECRET_ACCESS_KEY: "test",
    HF_ENDPOINT: hub.url,
    HF_TOKEN: WRITE_TOKEN,
  };
  return { bucket, hub, env, [Symbol.asyncDispose]: () => stack.disposeAsync() };
}
