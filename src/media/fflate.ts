// Import this lazily, never the library itself: a bundler cannot shake a dynamic import.
export { zlibSync } from "fflate/browser";
