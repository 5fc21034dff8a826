import type { Command } from "commander";
import { LAYOUT_RULES, type LayoutOptions } from "../../io/output/layout.ts";
import { backendOf, LOCATIONS, storeAt } from "../../io/store/locate.ts";
import { checkArgument, checkOptions, is } from "../../src/base/arguments.ts";
import { count } from "../../src/base/text.ts";
import { UsageError, withUsageErrors } from "../exit.ts";
import { portFlag, withExamples } from "../flags.ts";
import { untilInterrupted } from "../interrupts.ts";
import { withLayoutFlags } from "../locations.ts";
import { print, printMessage } from "../output.ts";
import type { Summary } from "../viewer/page/protocol.ts";

interface ViewFlags extends LayoutOptions {
  readonly port: number;
}

/** Adds `dream view`. */
export function addView(program: Command): void {
  const command = program.command("view")
    .summary("watch a run's videos in a browser")
    .description(
      "Serve a page that shows the videos, totals and failures in DEST, while its run is going " +
        "or after. It changes nothing and needs no API key.",
    )
    .argument("<DEST>", LOCATIONS)
    .addOption(portFlag(0));
  withExamples(withLayoutFlags(command), [
    "dream view out",
    "dream view s3://robots/out --port 8080",
    "dream view hf://datasets/lab/rollouts",
  ]).action(view);
}

async function view(location: string, flags: ViewFlags): Promise<void> {
  const { port, videosSubdir, metadataFilename } = flags;
  const layout = { videosSubdir, metadataFilename };
  const { uri } = withUsageErrors(() => {
    checkArgument("view a run", "DEST", location, is.path);
    checkOptions("view a run", layout, LAYOUT_RULES);
    return storeAt(location);
  });
  if (backendOf(location) === "hf" && (layout.videosSubdir || layout.metadataFilename)) {
    throw new UsageError(
      "Cannot view a run: the Hub has one layout. " +
        "Leave out --videos-subdir and --metadata-filename",
    );
  }
  const { serveViewer } = await import("../viewer/server.ts");
  const viewer = await serveViewer(location, { ...layout, port });
  const interrupted = untilInterrupted();
  print(viewer.url);
  const contents = describeContents(viewer.summary);
  printMessage(`Open that address to see ${contents} in ${uri}. Press Ctrl-C to stop.`);
  await interrupted;
  await viewer.close();
}

function describeContents({ rollouts, paging, hasMoreUnlisted }: Summary): string {
  const videos = count(paging?.rows.total ?? rollouts.length, "video");
  if (hasMoreUnlisted) return `the first ${videos}`;
  const failed = paging?.failures.total;
  return failed ? `${videos} and ${count(failed, "failed row")}` : videos;
}
