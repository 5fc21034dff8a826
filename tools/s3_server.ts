// Serves a folder as S3 with one bucket, `robots`, and prints its URL.
import process from "node:process";
import S3rver from "@20minutes/s3rver";

const server = new S3rver({
  address: "127.0.0.1",
  port: 0,
  silent: true,
  // Its own signer does not encode the query as AWS does.
  allowMismatchedSignatures: true,
  directory: process.argv[2],
  configureBuckets: [{ name: "robots" }],
});
// It writes files in place. Serving one request at a time makes that atomic, as it is in S3.
let previous = Promise.resolve();
server.middleware.unshift(async (context, next) => {
  const turn = previous;
  const closed = new Promise((resolve) => context.res.once("close", resolve));
  previous = Promise.all([turn, closed]).then(() => {});
  await turn;
  await next();
  // It also escapes the keys of a listing twice.
  if (typeof context.body === "string") {
    context.body = context.body.replace(/&amp;(?=#?\w+;)/g, "&");
  }
});
console.log(`http://127.0.0.1:${(await server.run()).port}`);
// The pipe closes when the test that started this dies.
process.stdin.on("close", () => process.exit()).resume();
