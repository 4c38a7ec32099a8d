// Exchanges a job's starts for others, in the user's own text. The server writes a line for each variable.

const VARIABLE = /^ {2}("(?:[^"\\]|\\.)*"|[^:#"]+): \{(.*)$/;
const START = /\bstart: (\[[^\]]*\]|[^,}]*)/;

/** By name, each line of the section `variables` as {at, start, rest}, where `rest` follows the opening brace. */
function variablesIn(lines) {
  const found = new Map();
  let at = lines.findIndex((line) => /^variables:\s*(#.*)?$/.test(line)) + 1;
  for (; at && /^(\s|#|$)/.test(lines[at] ?? "."); at++) {
    const [, name, rest] = lines[at].match(VARIABLE) ?? [];
    if (name) found.set(name, { at, start: rest.match(START)?.[1], rest });
  }
  return found;
}

function withStart(rest, start) {
  if (!START.test(rest)) return `start: ${start}${rest.startsWith("}") ? "" : ", "}${rest}`;
  if (start) return rest.replace(START, `start: ${start}`);
  return rest.replace(START, "").replace(/^, |, (?=[,}])/, "");
}

/** Gives the starts of the text `to` wherever `text` still has those of `from`. `own` names the others; null is all. */
export function exchangeStarts(text, from, to) {
  if (text === from) return { text: to, own: [] };
  const lines = text.split("\n");
  const [present, before, after] = [lines, from.split("\n"), to.split("\n")].map(variablesIn);
  const [own, added] = [[], []];
  for (const name of new Set([...before.keys(), ...after.keys()])) {
    const [now, was, wanted] = [present, before, after].map((variables) => variables.get(name));
    if (wanted?.start === was?.start) continue;
    const rest = withStart(now?.rest ?? "}", wanted?.start);
    if (now && now.start === was?.start) lines[now.at] = !wanted && rest === "}" ? null : `  ${name}: {${rest}`;
    // A coupling need not be listed, until it has a start.
    else if (!now && !was && present.size && !text.includes(`\n  ${name}:`)) added.push(`  ${name}: {${rest}`);
    else own.push(name);
  }
  lines.splice(Math.max(...[...present.values()].map(({ at }) => at)) + 1, 0, ...added);
  return { text: lines.filter((line) => line !== null).join("\n"), own: before.size + after.size ? own : null };
}
