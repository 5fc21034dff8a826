import type { Command } from "commander";
import { LAYOUT_RULES, layoutOf } from "../../io/sink/layout.ts";
import { LOCATIONS, storeAt } from "../../io/store/locate.ts";
import { checkArgument, checkOptions, is } from "../../src/arguments.ts";
import { count } from "../../src/text.ts";
import { asUsage } from "../exit.ts";
import { portFlag, withExamples } from "../flags.ts";
import { untilInterrupted } from "../interrupts.ts";
import { type SinkFlags, withSinkFlags } from "../locations.ts";
import { print, say } from "../output.ts";

interface ViewFlags extends SinkFlags {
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
  withExamples(withSinkFlags(command), [
    "dream view out",
    "dream view s3://robots/out --port 8080",
  ]).action(async (location: string, { port, ...flags }: ViewFlags) => {
    const store = asUsage(() => {
      checkArgument("view a run", "DEST", location, is.path);
      checkOptions("view a run", flags, LAYOUT_RULES);
      return storeAt(location);
    });
    const { serveViewer } = await import("../viewer/server.ts");
    const { server, summary } = await serveViewer(store, layoutOf(flags), { port });
    const interrupted = untilInterrupted();
    print(server.url);
    say(
      `Open that address to see ${count(summary.rollouts.length, "video")} in ${store.uri}. ` +
        "Press Ctrl-C to stop.",
    );
    await interrupted;
    await server.close();
  });
}
