import { InputValidationError } from "../../src/base/errors.ts";
import { describe, redact } from "../../src/base/text.ts";

// A first part that ends in a colon, as in `hf:/lab/out`. One letter is a drive on Windows.
const ANY_SCHEME = /^[^/\\]{2,}:[/\\]/;
// A scheme that lacks its slashes or its colon, as in `hf:lab/out` and `s3//robots`.
const BUCKET_SCHEME = /^\s*(hf|s3|r2|gs)(:|;?\/\/)/i;

/** Throws if the path of a folder looks like an address, which would make a folder named `hf:`. */
export function checkFolderPath(location: string | URL): void {
  const path = String(location);
  if (path.startsWith("file://") || !(ANY_SCHEME.test(path) || BUCKET_SCHEME.test(path))) return;
  const advice = /^(hf|s3):\/\//i.test(path)
    ? "Use framesFromS3, rolloutsToS3, framesFromHf or rolloutsToHf"
    : "Write it as s3://bucket/prefix or hf://datasets/owner/name";
  throw new InputValidationError(
    `Cannot use ${describe(redact(path))} as a folder: it looks like an address. ${advice}, ` +
      'or put "./" before the name of a folder',
  );
}
