// An R2 binding in memory, whose calls a test can delay or fail.
import { compareKeys } from "../../io/store/store.ts";

const KEYS_PER_PAGE = 1000;

/** `around(verb, key, call)` runs each call. It may wait, and throw before or after `call()`. */
export function memoryBucket(around = (_verb, _key, call) => call(), objects = new Map()) {
  const describe = (key) => {
    const { bytes, etag } = objects.get(key);
    return { key, size: bytes.length, etag };
  };
  const run = async (verb, key, call) => await around(verb, key, call);
  return {
    objects,
    keys: (prefix) => [...objects.keys()].filter((key) => key.startsWith(prefix)).sort(),
    list: ({ prefix, delimiter, startAfter = "", cursor = startAfter }) =>
      run("list", prefix, () => {
        const keys = [...objects.keys()].filter((key) =>
          key.startsWith(prefix) && compareKeys(key, cursor) > 0 &&
          !(delimiter && key.includes(delimiter, prefix.length))
        );
        const page = keys.sort(compareKeys).slice(0, KEYS_PER_PAGE);
        const truncated = keys.length > KEYS_PER_PAGE;
        return { objects: page.map(describe), truncated, cursor: page.at(-1) };
      }),
    get: (key, { range: { offset = 0, length = Infinity } = {} } = {}) =>
      run("get", key, () => {
        const part = objects.get(key)?.bytes.slice(offset, offset + length);
        return part ? { ...describe(key), arrayBuffer: () => Promise.resolve(part.buffer) } : null;
      }),
    put: (key, bytes, { onlyIf } = {}) =>
      run("put", key, () => {
        if (onlyIf && objects.get(key)?.etag !== onlyIf.etagMatches) return null;
        objects.set(key, { bytes: new Uint8Array(bytes), etag: crypto.randomUUID() });
        return describe(key);
      }),
    delete: (keys) => run("delete", keys[0], () => keys.forEach((key) => objects.delete(key))),
  };
}
