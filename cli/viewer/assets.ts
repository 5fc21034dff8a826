// The page's files are built from imported modules, because a package that is run from a registry
// has no files on disk to read.
import { DOCUMENT, ICON } from "./document.ts";
import * as api from "./page/api.js";
import * as card from "./page/card.js";
import * as detail from "./page/detail.js";
import * as dom from "./page/dom.js";
import * as failures from "./page/failures.js";
import * as format from "./page/format.js";
import * as grid from "./page/grid.js";
import * as main from "./page/main.js";
import * as navigation from "./page/navigation.js";
import * as pager from "./page/pager.js";
import * as player from "./page/player.js";
import * as query from "./page/query.js";
import * as totals from "./page/totals.js";
import { BASE_STYLE } from "./style/base.ts";
import { DETAIL_STYLE } from "./style/detail.ts";
import { LISTS_STYLE } from "./style/lists.ts";
import { OVERVIEW_STYLE } from "./style/overview.ts";

/** A file of the page. */
export interface Asset {
  readonly path: string;
  readonly type: string;
  readonly text: string;
}

// The page's script is the source text of these modules' functions, joined into one scope. So a
// module in `page/` may hold only exported function declarations, and must not rename its imports.
const MODULES = [
  api,
  card,
  detail,
  dom,
  failures,
  format,
  grid,
  main,
  navigation,
  pager,
  player,
  query,
  totals,
];
const SCRIPT = [
  // Loaders built on esbuild wrap inner functions in this helper.
  "const __name = (target) => target;",
  ...MODULES.flatMap((module) => Object.values(module).map(String)),
  `${main.start.name}();`,
].join("\n\n");

const STYLE = [BASE_STYLE, OVERVIEW_STYLE, LISTS_STYLE, DETAIL_STYLE].join("\n");

/** The static files of the page. */
export const ASSETS: readonly Asset[] = [
  { path: "/", type: "text/html", text: DOCUMENT },
  { path: "/viewer.js", type: "text/javascript", text: SCRIPT },
  { path: "/viewer.css", type: "text/css", text: STYLE },
  { path: "/icon.svg", type: "image/svg+xml", text: ICON },
];
