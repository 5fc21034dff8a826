// An R2 binding in memory, whose calls a test can delay or fail.
import { compareKeys } from "../../io/store/store.ts";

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
    list: ({ prefix, delimiter, startAfter = "" }) =>
      run("list", prefix, () => {
        const keys = [...objects.keys()].filter((key) =>
          key.startsWith(prefix) && compareKeys(key, startAfter) > 0 &&
          !(delimiter && key.includes(delimiter, prefix.length))
        );
        return { objects: keys.sort(compareKeys).map(describe), truncated: false };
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
