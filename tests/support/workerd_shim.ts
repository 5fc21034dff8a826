// Stands in for `node:test` inside workerd.
const tests = [];
const TIMEOUT_MS = 120_000;

export function test(name, options, body = options) {
  tests.push({ name, skip: options.skip, body });
}

export const worker = {
  async fetch(request, env) {
    const index = new URL(request.url).pathname.slice(1);
    if (index === "") return Response.json(tests.map(({ name }) => name));
    const { skip, body } = tests[index];
    if (skip) return new Response("skipped");
    globalThis.workerEnv = env;
    let timer;
    const timeout = new Promise((_, reject) => {
      timer = setTimeout(() => reject(new Error("The test timed out")), TIMEOUT_MS);
    });
    try {
      await Promise.race([body(), timeout]).finally(() => clearTimeout(timer));
      return new Response("passed");
    } catch (error) {
      return new Response(`${error?.stack ?? error}\n${error?.cause ?? ""}`);
    }
  },
};
