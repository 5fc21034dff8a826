import assert from "node:assert/strict";
import { test } from "node:test";
import { framesFromParquet } from "../../../io/sources/tables/parquet_source.ts";
import { S3Store } from "../../../io/store/s3_store.ts";
import { InputValidationError } from "../../../mod.ts";
import { tempFolder } from "../../support/host.ts";
import { episodeColumns, FIELDS, inputsOf, parquet, types } from "../../support/hub_parquet.ts";
import { collect, npy, png, rejection, rows } from "../../support/rig.ts";
import { s3Config, serve } from "../../support/servers.ts";

test("framesFromParquet reads a file on a disk or in a bucket", async () => {
  const file = parquet(episodeColumns(rows(3)));
  using folder = tempFolder({ "a b.parquet": file });
  await using server = await serve("s3");
  const config = s3Config(server.url);
  await new S3Store("s3://robots", { config }).put("in/a b.parquet", file);
  for (const location of [folder.path("a b.parquet"), "s3://robots/in/a b.parquet"]) {
    const source = framesFromParquet(location, { ...FIELDS, idField: "id", config });
    assert.deepEqual(inputsOf(await collect(source)), inputsOf(rows(3)));
  }
  const missing = framesFromParquet(folder.path("b.parquet"), FIELDS);
  await rejection(missing.list(), InputValidationError, /"b.parquet".*which has "a b.parquet"/);
});

test("a cell may name a file beside its table, and no other", async () => {
  using folder = tempFolder({ "set/img/a.png": png(1), "secret.png": png(2) });
  const paths = [
    "./img/a.png",
    "../secret.png",
    folder.path("secret.png"),
    `file://${folder.path("secret.png")}`,
  ];
  const columns = { frame: [types.text, paths], actions: [types.bytes, paths.map(() => npy())] };
  folder.write({ "set/rows.parquet": parquet(columns) });
  const [inside, ...outside] = await collect(
    framesFromParquet(folder.path("set/rows.parquet"), FIELDS),
  );
  assert.deepEqual([...inside.frameBytes], [...png(1)]);
  assert.equal(outside.length, 3);
  for (const { error } of outside) assert.match(error.message, /is not a file of the dataset/);
});
