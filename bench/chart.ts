const [WIDTH, LABEL_WIDTH, BAR_WIDTH, ROW] = [640, 130, 420, 22];
const COLOURS = { ours: "#2563eb", floor: "#9ca3af", vendor: "#d97706" };

function label(client) {
  const [name, runtime] = client.split(" ");
  const who = { ours: "This SDK", floor: "Floor", vendor: "Vendor's SDK" }[name];
  return runtime ? `${who}, ${runtime[0].toUpperCase()}${runtime.slice(1)}` : who;
}

/** Draws a panel of bars for each line that has a chart, as SVG. */
export function drawChart(lines) {
  const shapes = [];
  let y = 0;
  for (const { name, chart: { unit, bars } } of lines.filter(({ chart }) => chart)) {
    y += 1.5 * ROW;
    shapes.push(
      `<text x="16" y="${y}" font-weight="bold">${name} (${
        unit === "%" ? "more" : "less"
      } is better)</text>`,
    );
    const longest = Math.max(...bars.map(([, value]) => value));
    for (const [client, value] of bars) {
      y += ROW;
      const length = Math.round(BAR_WIDTH * value / longest);
      shapes.push(
        `<text x="16" y="${y}">${label(client)}</text>`,
        `<rect x="${LABEL_WIDTH}" y="${y - 13}" width="${length}" height="16" rx="2" fill="${
          COLOURS[client.split(" ")[0]]
        }" />`,
        `<text x="${LABEL_WIDTH + length + 6}" y="${y}">${
          value.toFixed(unit === "s" ? 1 : 0)
        } ${unit}</text>`,
      );
    }
  }
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${WIDTH} ${
      y + ROW
    }" width="${WIDTH}" font-family="sans-serif" font-size="13">`,
    '<rect width="100%" height="100%" fill="white" />',
    ...shapes,
    "</svg>\n",
  ].join("\n");
}
