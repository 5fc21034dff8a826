// As much YAML as the stand-in Hub needs for cards: blocks, and scalars on one line.

const PAIR = /^([\w.-]+|'[^']*'):(?: +(.*))?$/;

function scalar(text) {
  if (text.startsWith("'")) return text.slice(1, -1).replaceAll("''", "'");
  return /^(["[{]|(true|false|null|-?\d+(\.\d+)?)$)/.test(text) ? JSON.parse(text) : text;
}

function block(lines) {
  const { indent, text } = lines[0];
  const isList = text.startsWith("- ");
  if (!isList && !PAIR.test(text)) return scalar(lines.shift().text);
  const result = isList ? [] : {};
  while (lines[0]?.indent === indent && lines[0].text.startsWith("- ") === isList) {
    if (isList) {
      lines[0] = { indent: indent + 2, text: lines[0].text.slice(2) };
      result.push(block(lines));
    } else {
      const [, key, value] = PAIR.exec(lines.shift().text);
      const hasBlock = lines[0]?.indent > indent ||
        (lines[0]?.indent === indent && lines[0].text.startsWith("- "));
      result[scalar(key)] = value ? scalar(value) : hasBlock ? block(lines) : null;
    }
  }
  return result;
}

/** The front matter of a card. Throws for what it cannot read. */
export function parseCard(markdown) {
  const yaml = /^---\n(.*?)\n---(\n|$)/s.exec(markdown)?.[1];
  if (!yaml) return undefined;
  const lines = yaml.split("\n").filter((line) => line.trim())
    .map((line) => ({ indent: line.search(/\S/), text: line.trim() }));
  const data = block(lines);
  if (lines.length > 0) throw new Error(`cannot read ${lines[0].text}`);
  return data;
}
