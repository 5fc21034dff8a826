import type { CompletedPart } from "@aws-sdk/client-s3";
import { concat } from "../../src/base/bytes.ts";
import { MIB } from "../../src/base/limits.ts";
import type { S3Request } from "./s3_client.ts";

/** Where an upload goes, and how its requests are sent. */
export interface UploadOptions {
  readonly target: { readonly Bucket: string; readonly Key: string; readonly ContentType: string };
  send<T>(request: S3Request<T>): Promise<T>;
}

// S3 wants at least 5 MiB in each part but the last, and R2 wants those parts to be of one size.
const PART_BYTES = 8 * MIB;

/** Writes an object as a multipart upload, holding one part at a time. */
export async function uploadInParts(
  chunks: AsyncIterable<Uint8Array>,
  { target, send }: UploadOptions,
): Promise<void> {
  const { UploadId } = await send(async ({ sdk, client }, options) => {
    // If the SDK adds a checksum to each part, the upload must announce that.
    const addsChecksums = await client.config?.requestChecksumCalculation?.() === "WHEN_SUPPORTED";
    const ChecksumAlgorithm = addsChecksums ? "CRC32" : undefined;
    const command = new sdk.CreateMultipartUploadCommand({ ...target, ChecksumAlgorithm });
    return await client.send(command, options);
  });
  const upload = { Bucket: target.Bucket, Key: target.Key, UploadId };
  try {
    const Parts: CompletedPart[] = [];
    for await (const Body of inEqualParts(chunks)) {
      const PartNumber = Parts.length + 1;
      const { ETag, ChecksumCRC32 } = await send(({ sdk, client }, options) =>
        client.send(new sdk.UploadPartCommand({ ...upload, PartNumber, Body }), options)
      );
      Parts.push({ PartNumber, ETag, ChecksumCRC32 });
    }
    const input = { ...upload, MultipartUpload: { Parts } };
    await send(({ sdk, client }, options) =>
      client.send(new sdk.CompleteMultipartUploadCommand(input), options)
    );
  } catch (error) {
    // The parts of an upload that is left open are billed as storage.
    await send(({ sdk, client }, options) =>
      client.send(new sdk.AbortMultipartUploadCommand(upload), options)
    ).catch(() => {});
    throw error;
  }
}

async function* inEqualParts(chunks: AsyncIterable<Uint8Array>): AsyncGenerator<Uint8Array> {
  let held: Uint8Array[] = [];
  let size = 0;
  for await (const chunk of chunks) {
    held.push(chunk);
    for (size += chunk.length; size > PART_BYTES; size -= PART_BYTES) {
      const bytes = held.length > 1 ? concat(held) : held[0];
      yield bytes.subarray(0, PART_BYTES);
      held = [bytes.subarray(PART_BYTES)];
    }
  }
  yield concat(held);
}
