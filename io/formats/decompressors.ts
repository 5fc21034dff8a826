// Import this lazily, never the libraries themselves: a bundler cannot shake a dynamic import.
export { gunzipSync } from "fflate/browser";
export { decompress as unzstd } from "fzstd";
